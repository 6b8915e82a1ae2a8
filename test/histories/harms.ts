// Says exactly what may keep a migration from a clean exit. While nothing listed here has happened, any other
// exit is a false alarm.
import { type Change, describeStep, type Setting } from './history.js';

/** Where a migration stands when a change is made. `following`: online, from its start to its cutover. */
export type Moment = 'before' | 'copying' | 'verifying' | 'following' | 'ended';

/** `run` is the job's next migration. `repair` has `--delete-extra`, and follows a full verification. */
export type Cure = 'run' | 'repair';

/** What a change turned out to do. */
export interface Effect {
  /** False where it found nothing to change, or changed only what the job does not select. */
  matters: boolean;
  /** Whether the target had a TTL index on that collection by then. */
  targetExpires: boolean;
}

const LASTING: Cure[] = [];

/** What would undo the harm of a change, or nothing if it does none. */
function curesFor(change: Change, effect: Effect, moment: Moment, { mode }: Setting): Cure[] | undefined {
  if (moment === 'before' || !effect.matters) return undefined;
  const nextRun: Cure[] = mode === 'online' ? LASTING : ['run'];
  switch (change.do) {
    case 'write': {
      if (moment === 'following' || (mode === 'incremental' && moment === 'copying')) return undefined;
      // The manual: documents that have swapped unique values need one of them deleted.
      const repair: Cure[] = change.how === 'swapUniqueValues' ? [] : ['repair'];
      return mode === 'incremental' ? ['run', ...repair] : repair;
    }
    case 'addIndex':
      return moment === 'ended' ? nextRun : undefined;
    // Nothing is dropped or changed in the target, which gets its TTL indexes last.
    case 'dropIndex':
      return change.index === 'unique' || (change.index === 'ttl' && effect.targetExpires)
        ? LASTING
        : undefined;
    case 'changeTtl':
      return effect.targetExpires ? LASTING : undefined;
    case 'addValidator':
    case 'addCollection':
      return nextRun;
    case 'remakeSource':
      return LASTING;
    case 'damageTarget':
      return ['alterRecord', 'removeRecord', 'addRecord', 'empty'].includes(change.how)
        ? ['repair']
        : LASTING;
    default:
      return undefined;
  }
}

export class Harms {
  #open: { cause: string; cures: Cure[] }[] = [];

  constructor(private readonly setting: Setting) {}

  get none() {
    return this.#open.length === 0;
  }

  weigh(change: Change, effect: Effect, moment: Moment) {
    const cures = curesFor(change, effect, moment, this.setting);
    if (cures) this.add(describeStep(change), cures);
  }

  add(cause: string, cures = LASTING) {
    this.#open.push({ cause, cures });
  }

  /** One harm that the cure does not reach may keep it from working at all. */
  cure(cure: Cure) {
    if (this.#open.every(({ cures }) => cures.includes(cure))) this.#open = [];
  }
}
