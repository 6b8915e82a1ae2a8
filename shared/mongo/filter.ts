import { BSON } from 'mongodb';
import type { Selected } from '../database/database.js';
import { fullName } from '../database/names.js';
import { messageOf, Refusal } from '../errors.js';
import type { Finding } from '../plan/finding.js';
import { brief, Code, hasCode, isRefused } from './faults.js';
import { find } from './query.js';
import { allOf, raw, type RawValue } from './raw-bson.js';
import type { Server } from './server.js';

const UNSTABLE = /"(\$\$NOW|\$\$CLUSTER_TIME|\$rand|\$sampleRate|\$where|\$function)"/;

function badFilter({ from }: Selected, cause: string): Refusal {
  return new Refusal(
    `The filter of ${fullName(from)} is not valid: ${brief(cause)}. ` +
      'Write it as a MongoDB query in Extended JSON, such as { "placed": { "$gte": { "$date": "2025-01-01T00:00:00Z" } } }.',
  );
}

/** The dataset's filter as a query, from Extended JSON. */
export function filterOf(selected: Selected): RawValue | undefined {
  const { filter } = selected.settings;
  if (filter === undefined) return undefined;
  try {
    const text = JSON.stringify(filter, (key, value: unknown) => {
      // The library would turn it into a date in 1970, and the filter would quietly match something else.
      if (key === '$date' && typeof value === 'string' && Number.isNaN(Date.parse(value)))
        throw new Error('a $date is no date');
      return value;
    });
    return raw(BSON.EJSON.parse(text, { relaxed: false }));
  } catch (error) {
    throw badFilter(selected, messageOf(error));
  }
}

/** Has the server parse the filter, in a query that reads nothing. */
export async function checkFilter(source: Server, selected: Selected): Promise<void> {
  const filter = filterOf(selected);
  if (!filter) return;
  try {
    await find(source, selected.from, { filter: allOf(filter, raw({ _id: { $in: [] } })), limit: 1 });
  } catch (error) {
    throw isRefused(error) && !hasCode(error, Code.unauthorized) ? badFilter(selected, error.text) : error;
  }
}

/** A document can enter or leave such a filter without being written to. */
export function unstableFilterFindings(datasets: readonly Selected[]): Finding[] {
  return datasets.flatMap(({ from, settings: { filter = {} } }) => {
    const [, part] = UNSTABLE.exec(JSON.stringify(filter)) ?? [];
    if (part === undefined) return [];
    const message = `The filter of ${fullName(from)} has ${part}, so what it matches may change with no event, and the sync would not follow. Use fixed values.`;
    return [{ code: 'unstable-filter', severity: 'warning', check: 'scope', unavoidable: true, message }];
  });
}
