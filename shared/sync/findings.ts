import type { Connection, Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import { costsOf, estimate } from '../plan/estimate.js';
import type { Finding } from '../plan/finding.js';
import { mapLimited } from '../util/async.js';
import { formatCount, formatDuration } from '../util/format.js';
import { DATASETS_AT_ONCE, followsChanges } from './state.js';

function historyFindings(historySeconds: number, copySeconds: number): Finding[] {
  if (historySeconds >= copySeconds) return [];
  const message =
    `The source's oplog holds about ${formatDuration(historySeconds)} of changes, and the copy is estimated at ` +
    `${formatDuration(copySeconds)}. If it is overwritten first, the migration stops and must start again. ` +
    'Make the oplog larger (replSetResizeOplog), or the copy quicker.';
  return [{ code: 'oplog-window', severity: 'warning', message }];
}

function readingSeconds(datasets: Dataset[], job: Job): number {
  const free = datasets.map((dataset) => ({ ...dataset, load: undefined }));
  return estimate(free, { ...job, verify: 'off' }).seconds;
}

/** How long a cutover takes to compare these datasets. A source without a feed is also read before and after. */
export function comparisonSeconds(datasets: Dataset[], job: Job, sweeps: boolean): number {
  if (datasets.length === 0) return 0;
  const secondsWith = (verify: Job['verify']): number => estimate(datasets, { ...job, verify }).seconds;
  return secondsWith('full') - secondsWith('off') + (sweeps ? 2 * readingSeconds(datasets, job) : 0);
}

/** What it means that only a comparison of both sides finds deletes. */
function blindFindings(datasets: Dataset[], job: Job, sweeps: boolean, all: boolean): Finding[] {
  const which = all ? '' : ` in ${datasets.map(({ from }) => fullName(from)).join(', ')}`;
  const unseen = sweeps
    ? 'The source has no change feed: deletes and backdated writes cannot be seen'
    : `The source reports no deletes${which}`;
  if (job.mode !== 'online') {
    const message = `${unseen}, so an incremental run leaves them out. A verification lists them, and "rangeferry repair --delete-extra" applies them.`;
    return [{ code: 'deletes-unseen', severity: 'warning', message }];
  }
  const [reading, downtime] = [readingSeconds(datasets, job), comparisonSeconds(datasets, job, sweeps)];
  const { verifyRu } = costsOf(datasets, { ...job, verify: 'full' });
  const cutover =
    `${unseen} while the writes go on. The cutover compares both sides in full and reconciles them. That is downtime: ` +
    `about ${formatDuration(Math.max(3, downtime))} and ${formatCount(verifyRu)} RU, and more where much was deleted.`;
  const pass =
    `Each catch-up pass reads the whole source, which takes about ${formatDuration(Math.max(1, reading))}, and then ` +
    'rests as long. It costs RU only for rows that have changed: a read and a write each.';
  return [
    { code: 'deletes-at-cutover', severity: 'warning', message: cutover },
    ...(sweeps ? [{ code: 'catch-up-passes', severity: 'note', message: pass } as const] : []),
  ];
}

/** What the plan of an online or incremental job has to say about following the source. */
export async function syncFindings(
  connection: Connection,
  datasets: Dataset[],
  job: Job,
): Promise<Finding[]> {
  if (!followsChanges(job)) return [];
  if (job.mode === 'online' && job.incremental)
    throw new Refusal(
      'incremental: an online job follows every change until its cutover. Remove one of the two.',
    );
  const trackers = datasets.flatMap((dataset) => connection.open(dataset, job).tracker ?? []);
  const outlooks = await mapLimited(trackers, DATASETS_AT_ONCE, (tracker) =>
    retrying(() => tracker.outlook()),
  );
  const history = Math.min(...outlooks.map(({ historySeconds }) => historySeconds ?? Infinity));
  const blind = datasets.filter((_, index) => trackers[index]?.seesDeletes === false);
  const sweeps = trackers.some(({ sweep }) => sweep);
  return [
    ...outlooks.flatMap(({ findings }) => findings),
    ...historyFindings(history, estimate(datasets, { ...job, verify: 'off' }).seconds),
    ...(blind.length > 0 ? blindFindings(blind, job, sweeps, blind.length === datasets.length) : []),
  ];
}
