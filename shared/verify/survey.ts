import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { select, wantsDatabase } from '../job/selection.js';
import type { Session } from '../migration/session.js';
import type { Finding } from '../plan/finding.js';
import { missingIndexes } from '../target/missing-indexes.js';
import { listNotices } from '../target/notices.js';
import { mapLimited } from '../util/async.js';
import { comparerOf } from './counterpart.js';
import type { SchemaDifference, Survey } from './findings.js';

const DATASETS_AT_ONCE = 8;

/** A wildcard may match more than it did. It refuses a source that has gone, whose copy would be all extras. */
export async function latecomers(session: Session): Promise<SchemaDifference[]> {
  const [job, plan, { connection }] = await Promise.all([session.job(), session.plan(), session.connected()]);
  const available = await retrying(() => connection.listDatasets((database) => wantsDatabase(job, database)));
  const known = new Set([
    ...plan.datasets.map(({ from }) => fullName(from)),
    ...plan.findings.map(({ dataset }) => dataset),
  ]);
  const message = 'It has appeared in the source since the migration began. Run the job again to copy it.';
  return select(job, available)
    .map(({ from }) => ({ dataset: fullName(from), message }))
    .filter(({ dataset }) => !known.has(dataset));
}

/** One that the target refused to build has a warning of its own, and is no flaw of the copy. */
async function absentIndexes(session: Session, dataset: Dataset, notices: Finding[]): Promise<string[]> {
  const access = await session.access(dataset);
  const refusals = notices.filter(
    (each) => each.code === 'index-not-built' && each.dataset === fullName(dataset.from),
  );
  return (await retrying(() => missingIndexes(dataset, access)))
    .filter(
      ({ name, signature }) => !refusals.some(({ message }) => message.includes(`${name} on ${signature}`)),
    )
    .map(({ name, signature }) => `The target lacks the index ${name} on ${signature}.`);
}

/** Compares the datasets' definitions and indexes. */
export async function survey(session: Session): Promise<Survey> {
  const { datasets } = await session.plan();
  const schema = await latecomers(session);
  const notices = await listNotices(session);
  const compared = await mapLimited(datasets, DATASETS_AT_ONCE, async (dataset) => {
    const comparer = await comparerOf(session, dataset);
    const { comparable, differences } = await retrying(() => comparer.schema());
    if (comparable) differences.push(...(await absentIndexes(session, dataset, notices)));
    return { dataset, comparable, differences };
  });
  for (const { dataset, differences } of compared)
    schema.push(...differences.map((message) => ({ dataset: fullName(dataset.from), message })));
  const incomparable = compared.filter(({ comparable }) => !comparable).map(({ dataset }) => dataset.id);
  return { schema, incomparable };
}
