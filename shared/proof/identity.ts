// The checks `source` and `target`: are these the datasets that the migration began with, and is all of them seen?
import type { Dataset, Side } from '../database/database.js';
import type { Examiner, Identity } from '../database/examining.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Session } from '../migration/session.js';
import type { Finding } from '../plan/finding.js';
import type { Shelf } from '../ranges/pass.js';
import { mapLimited } from '../util/async.js';
import { type Check, checkOf } from './check.js';
import { weigh } from './weigh.js';

const PREPARED_KEY = 'prepared-targets';
const DATASETS_AT_ONCE = 8;

export const NO_EVIDENCE = 'The migration began under a release that kept no evidence for this.';

/** By dataset id. */
type Identities = Record<string, Identity | undefined>;

export async function openExaminer(session: Session): Promise<Examiner> {
  return (await session.connected()).connection.examiner(await session.job());
}

async function identifyAll(session: Session, examiner: Examiner, side: Side): Promise<Identities> {
  const entries = await mapLimited((await session.plan()).datasets, DATASETS_AT_ONCE, async (dataset) => {
    return [dataset.id, await retrying(() => examiner.identify(side, dataset))] as const;
  });
  return Object.fromEntries(entries);
}

export async function targetsNow(session: Session): Promise<Identities> {
  return identifyAll(session, await openExaminer(session), 'target');
}

export async function preparedTargets({ store, partition }: Shelf): Promise<Identities> {
  return (await store.get<Identities>(partition, PREPARED_KEY))?.value ?? {};
}

/** From now on the target's datasets must stay the ones that they are. */
export async function notePreparedTargets(session: Session): Promise<void> {
  await session.store.put(session.partition, [{ key: PREPARED_KEY, value: await targetsNow(session) }]);
}

const SAME: Record<Side, string> = {
  source: 'It is the one that the migration began with.',
  target: 'It is the one that was prepared.',
};

function identityCheck(
  side: Side,
  dataset: Dataset,
  before: Identity | undefined,
  now: Identity | undefined,
): Check {
  const say = (result: Check['result'], detail: string): Check =>
    checkOf(side, result, detail, fullName(dataset.from));
  const name = `The ${side}'s ${fullName(side === 'source' ? dataset.from : dataset.to)}`;
  if (now === undefined)
    return say('failed', `${name} does not exist: it has been dropped or renamed, or was never made.`);
  if (before === undefined && dataset.identities)
    return say('failed', `${name} did not exist when the migration began, and something else has made it.`);
  if (before === undefined) return say('skipped', NO_EVIDENCE);
  if (before === '' || now === '')
    return say('skipped', `The ${side} does not tell its user whether it has been dropped and made anew.`);
  if (before === now) return say('passed', SAME[side]);
  return say(
    'failed',
    `${name} is not the one that the migration began with: it has been dropped and made anew, or the connection ` +
      'string now leads to another cluster or data center. Point it back, or run the job as a new migration.',
  );
}

export async function identityChecks(session: Session, examiner: Examiner, side: Side): Promise<Check[]> {
  const [{ datasets }, now] = await Promise.all([session.plan(), identifyAll(session, examiner, side)]);
  const prepared = side === 'target' ? await preparedTargets(session) : {};
  return datasets.map((dataset) =>
    identityCheck(side, dataset, prepared[dataset.id] ?? dataset.identities?.[side], now[dataset.id]),
  );
}

/** Both checks in full. `findings` are the examiner's, of the servers. */
export async function standingChecks(
  session: Session,
  examiner: Examiner,
  findings: Finding[],
): Promise<Check[]> {
  const terms = { plan: await session.plan(), job: await session.job() };
  const sides = await Promise.all(
    (['source', 'target'] as const).map(async (side) => {
      const doubts = weigh(side, findings, terms);
      const own = await identityChecks(session, examiner, side);
      return [...doubts, ...own.filter(({ result }) => doubts.length === 0 || result !== 'passed')];
    }),
  );
  return sides.flat();
}
