import type { Counted, CountRequest } from '../database/examining.js';
import { Fault } from '../database/fault.js';
import { retrying } from '../database/retry.js';
import { formatDuration } from '../util/format.js';
import { clamp } from '../util/numbers.js';
import { splitCells } from './cells.js';
import { qualified, quote } from './cql.js';
import { isMultiCell } from './cql-type.js';
import { unlessReadFails } from './read-failure.js';
import { EveryReplica } from './replicas.js';
import { isRevealed } from './row.js';
import type { Server } from './server.js';
import type { CassandraDataset } from './shape.js';
import { ringOf, splitRing, within } from './split.js';
import { hasCounters } from './table.js';

/** Well within a server's time for one request. */
const ROWS_PER_SLICE = 20_000;
const ROWS_PER_PAGE = 5000;
const MOST_SLICES = 5000;
/** A count is part of a cutover's downtime. */
const MOST_COUNT_MS = 60_000;
/** The pace of the first seconds says little. */
const WARM_UP_MS = 5000;

function remarkOn({ stoppedNodes }: Server, allAnswered: boolean | undefined): string | undefined {
  if (allAnswered === undefined) return undefined;
  if (allAnswered) return 'As many replicas were asked as the data center has.';
  return `${stoppedNodes.join(', ') || 'A replica'} did not answer, so a write that reached no other may be missed.`;
}

/** CQL keeps no count, so the server adds up each slice of the ring. The second time, the source says if rows expire. */
export async function countRows(
  server: Server,
  dataset: CassandraDataset,
  request: CountRequest,
): Promise<Counted> {
  const { side, exact, expected, pay } = request;
  const { table, reveals } = dataset.shape;
  if (dataset.settings.filter && (request.filtered || side === 'target'))
    return { unknown: 'the servers cannot apply its filter' };
  const asksTtl = exact && side === 'source' && !hasCounters(table);
  const timed = table.values.filter(({ type }) => asksTtl && !isMultiCell(type) && isRevealed(type, reveals));
  const selectors = ['count(*)', ...timed.map(({ name }) => `max(ttl(${quote(name)}))`)];
  const select = `SELECT ${selectors.join(', ')} FROM ${qualified(side === 'source' ? dataset.from : dataset.to)}`;
  const slices = splitRing(ringOf(server), clamp(Math.ceil(expected / ROWS_PER_SLICE), 1, MOST_SLICES));
  const replicas = side === 'source' ? new EveryReplica(server, dataset.from.database) : undefined;
  const began = Date.now();
  const untold = table.values.some(({ type }) => !isRevealed(type, reveals));
  let [count, drifts] = [0, asksTtl && (timed.length === 0 || untold || table.defaultTtl > 0)];
  try {
    for (const [done, bounds] of slices.entries()) {
      const ms = Date.now() - began;
      if (ms > WARM_UP_MS && (ms / done) * slices.length > MOST_COUNT_MS)
        return { unknown: `the ${side} takes over ${formatDuration(MOST_COUNT_MS / 1000)} for that` };
      const page = await retrying(() =>
        unlessReadFails((replicas ?? server).read(within(select, table, bounds), ROWS_PER_PAGE)),
      );
      if (!page) return { unknown: `the ${side} gives up on that, as it does for too many tombstones` };
      const { rows, charge } = page;
      const [figure, ...ttls] = rows[0] ? splitCells(rows[0]) : [];
      if (!figure) return { unknown: `the ${side} gave no figure` };
      count += Number(figure.readBigInt64BE());
      drifts ||= ttls.some(Boolean);
      await pay(charge);
    }
  } catch (error) {
    if (error instanceof Fault && (error.kind === 'timeout' || error.kind === 'fatal'))
      return { unknown: error.message };
    throw error;
  }
  return { count, filtered: false, drifts, remark: remarkOn(server, replicas?.allAnswered) };
}
