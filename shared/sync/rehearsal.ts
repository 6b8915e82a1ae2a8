// A cutover's checks while the application still writes. It writes to no database.
import type { Dataset, Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { fullName } from '../database/names.js';
import { Discontinuity } from '../database/tracking.js';
import { Refusal } from '../errors.js';
import type { Migration } from '../migration/migration.js';
import type { Session } from '../migration/session.js';
import { byTarget, type Group } from '../plan/owners.js';
import { type Check, checkOf, failedOf } from '../proof/check.js';
import { type Brief, Examination } from '../proof/examination.js';
import { GROUPS_AT_ONCE } from '../proof/examine.js';
import { type Proof, proofOf } from '../proof/proof.js';
import { chunksOf } from '../ranges/items.js';
import { mapLimited } from '../util/async.js';
import { formatCount } from '../util/format.js';
import type { Difference } from '../verify/difference.js';
import { type Findings, loadFindings, loadPasses } from '../verify/findings.js';
import { Parking } from './backlog.js';
import { Changing } from './changing.js';
import { disprovedBefore, noteDisproof } from './disproved.js';
import { comparedInFull, foreignCounts, massDeletion } from './final-comparison.js';
import { comparisonSeconds } from './findings.js';
import { leastDowntimeSeconds } from './quiet.js';
import { type FeedState, loadFeed } from './shift.js';
import { blindDatasets, positionOf, routeOf, syncOf, type SyncState, trackerOf } from './state.js';

const MOST_SUSPECTS = 1000;

export interface Rehearsal {
  /** From stopping the writes to the cutover's answer, without the building of indexes. */
  downtimeSeconds: number;
}

/** By dataset id, keys that the verification listed. Most were only caught changing. */
async function listedKeys(session: Session, findings: Findings | undefined): Promise<Map<number, string[]>> {
  const listed = new Map<number, string[]>();
  for (const pass of await loadPasses(session, findings?.complete ? findings.passes : [])) {
    for await (const { dataset, items } of chunksOf<Difference>(session, pass))
      listed.set(
        dataset,
        [...(listed.get(dataset) ?? []), ...items.map(({ key }) => key)].slice(0, MOST_SUSPECTS),
      );
  }
  return listed;
}

async function changingOf(
  session: Session,
  sync: SyncState,
  streams: FeedState['streams'],
): Promise<Map<number, Changing>> {
  const all = new Map<number, Changing>();
  for (const dataset of (await session.plan()).datasets) {
    const { feed } = await trackerOf(session, dataset);
    if (feed)
      all.set(
        dataset.id,
        new Changing(feed, streams[routeOf(dataset)]?.position ?? positionOf(sync, dataset)),
      );
  }
  return all;
}

/** A source that can no longer be followed is an answer of the rehearsal, not a failure of it. */
async function ofGroup(examination: Examination, group: Group): Promise<Check[]> {
  try {
    return await examination.ofGroup(group);
  } catch (error) {
    if (!(error instanceof Discontinuity)) throw error;
    return [checkOf('source', 'failed', error.message, fullName(group[0].from))];
  }
}

/** Where deletes wait for the cutover the counts need not agree yet, but they show whether it would be refused. */
function blindCount(
  { from }: Dataset,
  counts: Record<Side, number> | undefined,
  foreign: number,
): Check | undefined {
  if (!counts) return undefined;
  const { source, target } = counts;
  const say = (result: Check['result'], detail: string): Check =>
    checkOf('count', result, detail, fullName(from));
  const objection = massDeletion(target - foreign - source, source);
  if (objection) return say('failed', objection);
  const figures = `The source counts ${formatCount(source)}, and the target ${formatCount(target)}.`;
  return source === target
    ? say('passed', figures)
    : say('skipped', `${figures} The cutover evens that out.`);
}

async function examineLive(
  session: Session,
  migration: Migration,
): Promise<{ proof: Proof; rehearsal: Rehearsal }> {
  const [{ datasets }, job, sync, blind] = await Promise.all([
    session.plan(),
    session.job(),
    syncOf(session),
    blindDatasets(session),
  ]);
  const began = Date.now();
  const { streams = {} } = (await loadFeed(session))?.state ?? {};
  const [findings, changing] = await Promise.all([loadFindings(session), changingOf(session, sync, streams)]);
  const verified =
    findings?.complete && findings.operation >= (migration.reopened ?? 1) ? findings : undefined;
  const listed = await listedKeys(session, verified);
  const disproved = await disprovedBefore(session, migration, began);

  const briefOf = async (dataset: Dataset): Promise<Brief> => {
    const { compared, records } = verified?.counts[dataset.id] ?? {};
    const changes = streams[routeOf(dataset)]?.changes ?? 0;
    const brief = {
      compared: {
        mode: verified?.mode ?? 'off',
        counts: { compared, records },
        at: verified?.endedAt,
        changes,
        wayOn: 'A cutover will now compare it in full, which takes longer, and put right what it can.',
      },
    };
    if (blind.includes(dataset.id)) return { ...brief, later: 'The cutover compares them in full.' };
    if (!verified) return { ...brief, later: 'The verification has not ended. A cutover would wait for it.' };
    const parked = [...(await Parking.open(session, dataset)).byKey.keys()].slice(0, MOST_SUSPECTS);
    const among = async (keys: string[]): Promise<Set<string> | undefined> =>
      changing.get(dataset.id)?.among(keys);
    return {
      ...brief,
      sample: {
        suspects: [...parked, ...[disproved, listed].flatMap((keys) => keys.get(dataset.id) ?? [])],
        changing: among,
        onWrong: (keys) => noteDisproof(session, migration, dataset, keys),
      },
    };
  };
  const examination = await Examination.open(session, migration, {
    briefOf,
    rehearsal: true,
    async changing({ id }) {
      const own = changing.get(id);
      return !own || (await own.catchUp()) ? (own?.subjects.size ?? 0) : Infinity;
    },
  });
  const foreignIn = await foreignCounts(session);
  const ofGroups = await mapLimited(byTarget(datasets), GROUPS_AT_ONCE, async (group) => {
    const checks = await ofGroup(examination, group);
    const [dataset, ...others] = group;
    const countable = blind.includes(dataset.id) && others.length === 0 && failedOf(checks).length === 0;
    const count =
      countable && blindCount(dataset, await examination.roughCounts(dataset), foreignIn(dataset.id));
    return count ? [...checks.filter(({ check }) => check !== 'count'), count] : checks;
  });
  const checks = [...(await examination.ofJob()), ...ofGroups.flat()];
  const heading = examination.heading();
  checks.push(
    checkOf('quiet', 'skipped', 'Only the cutover checks this, once the writes have been stopped.'),
  );

  const inFull = await comparedInFull(session, migration, Date.now());
  const comparing = comparisonSeconds(
    datasets.filter(({ id }) => inFull.includes(id)),
    job,
    sync.by === 'sweep',
  );
  const behindMs = Math.max(
    0,
    ...Object.values(streams).map(({ quiet, syncedTo }) => (quiet ? 0 : began - syncedTo)),
  );
  // The checks that have just been made come after the wait for quiet.
  const seconds = Math.max(leastDowntimeSeconds(), comparing + behindMs / 1000) + (Date.now() - began) / 1000;
  return {
    proof: proofOf({
      ...heading,
      checks,
      compared: blind.length > 0 || (verified?.mode ?? 'off') !== 'off',
      notRun: 'It could not be checked.',
    }),
    rehearsal: { downtimeSeconds: Math.ceil(seconds) },
  };
}

/** Every check of a cutover but `quiet`. Throws a `Refusal` when a server cannot be asked. */
export async function rehearse(session: Session, migration: Migration): ReturnType<typeof examineLive> {
  try {
    return await examineLive(session, migration);
  } catch (error) {
    throw error instanceof Fault ? new Refusal(error.message) : error;
  }
}
