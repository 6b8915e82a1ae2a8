import type { Dataset, Throughput } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { ruOfSetting } from '../database/tuning.js';
import type { ThroughputSetting } from '../job/schema.js';
import type { Session } from '../migration/session.js';
import { floorAfter, settingLike, stepOf } from '../plan/limits.js';
import { ownersOf } from '../plan/owners.js';
import { formatCount } from '../util/format.js';
import { type ChangeKind, isRefusedByTarget, loadChange, type Site } from './changes.js';
import { notice, withdrawNotice } from './notices.js';

function shown(setting: ThroughputSetting): string {
  return `${formatCount(ruOfSetting(setting))} RU/s${typeof setting === 'number' ? '' : ' (autoscale)'}`;
}

/** Resolves to the refusal, if there is one. */
async function trySetting({ access }: Site, setting: ThroughputSetting): Promise<Error | undefined> {
  try {
    await retrying(() => access.dial.set(setting));
    return undefined;
  } catch (error) {
    if (!isRefusedByTarget(error)) throw error;
    return error;
  }
}

function readSetting({ access }: Site): Promise<ThroughputSetting | undefined> {
  return retrying(async () => access.dial.read?.());
}

/**
 * The text of a refusal is not to be relied on, so the floor is found by trying: the documented one, the step below
 * it, and then by halves. Each setting that is taken is lower than the one before, so the last is the lowest.
 */
async function lowerToFloor(
  site: Site,
  refused: ThroughputSetting,
  raised: ThroughputSetting,
): Promise<ThroughputSetting | undefined> {
  const step = stepOf(refused);
  const documented = floorAfter(raised, site.dataset.bytes);
  const guesses = [documented, documented - step];
  let [tooLow, high] = [ruOfSetting(refused), ruOfSetting(raised)];
  let lowest: ThroughputSetting | undefined;
  while (high - tooLow > step) {
    const setting = settingLike(
      refused,
      guesses.find((guess) => guess > tooLow && guess < high) ?? (tooLow + high - step) / 2,
    );
    if (await trySetting(site, setting)) tooLow = ruOfSetting(setting);
    else [high, lowest] = [ruOfSetting(setting), setting];
  }
  // Where nothing lower is taken, this tells a floor at the boost from a target that takes no change at all.
  return lowest ?? ((await trySetting(site, raised)) ? undefined : raised);
}

export const BOOST: ChangeKind<ThroughputSetting> = {
  name: 'boost',

  async look(site, pending) {
    const { access, dataset } = site;
    if (pending !== undefined) return pending;
    const now = access.dial.read ? await readSetting(site) : dataset.provision?.setting;
    return now !== undefined && ruOfSetting(now) < (ruOfSetting(dataset.boost) ?? 0) ? now : undefined;
  },

  async make(site, before) {
    const { session, dataset } = site;
    const { owner } = dataset.throughput;
    const raised = settingLike(before, ruOfSetting(dataset.boost ?? before));
    const refusal = await trySetting(site, raised);
    if (refusal) {
      const message = `${owner} could not be raised to ${shown(raised)}, so the copy goes on at ${shown(before)}. ${refusal.message}`;
      await notice(session, `raise ${owner}`, {
        code: 'boost-refused',
        dataset: fullName(dataset.from),
        message,
      });
      return false;
    }
    await withdrawNotice(session, `raise ${owner}`);
    session.log({ event: 'target.boosted', dataset: owner, ruPerSecond: ruOfSetting(raised) });
    return true;
  },

  async undo(site, before) {
    const { session, dataset } = site;
    const { owner } = dataset.throughput;
    const refusal = await trySetting(site, before);
    if (!refusal)
      return session.log({ event: 'target.restored', dataset: owner, ruPerSecond: ruOfSetting(before) });
    const now = await readSetting(site);
    if (ruOfSetting(now) === ruOfSetting(before)) return;
    const lowest = await lowerToFloor(site, before, now ?? dataset.boost ?? before);
    if (lowest === undefined) throw refusal;
    const message =
      `${owner} is NOT back at ${shown(before)}: Cosmos DB refuses that now. It is at ${shown(lowest)}, ` +
      'the lowest that it allows, and is billed for that. Only a new collection or table can have less.';
    await notice(session, `floor ${owner}`, {
      code: 'throughput-not-restored',
      dataset: fullName(dataset.from),
      message,
    });
  },

  byHand: ({ throughput }, before) => `set ${throughput.owner} back to ${shown(before)}`,
};

/** A dataset's throughput as it is now. Where the target cannot tell whether the boost is on, the store does. */
export async function throughputNow(session: Session, dataset: Dataset): Promise<Throughput> {
  const access = await session.access(dataset);
  const told = await access.throughput();
  if (dataset.boost === undefined || access.dial.read) return told;
  const { first = dataset } =
    ownersOf((await session.plan()).datasets).find(({ name }) => name === told.owner) ?? {};
  const raised = (await loadChange(session, BOOST, first))?.value.madeBy !== undefined;
  // A target that refused the boost may be serverless or shared, so its figure is left to be found from throttles.
  return { ...told, ruPerSecond: raised ? ruOfSetting(dataset.boost) : undefined };
}
