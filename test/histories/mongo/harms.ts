// Says exactly which changes may keep a migration of MongoDB from a clean exit.
import { type Cure, LASTING, type Moment } from '../harms.js';
import type { Change, Setting } from './history.js';

/** What a change turned out to do. */
export interface Result {
  /** False where it found nothing to change, or changed only what the job does not select. */
  matters: boolean;
  /** Whether the target had a TTL index on that collection by then. */
  targetExpires: boolean;
}

/** What would undo the harm of a change, or nothing if it does none. */
export function curesFor(
  change: Change,
  result: Result,
  moment: Moment,
  { mode }: Setting,
): Cure[] | undefined {
  if (moment === 'before' || !result.matters) return undefined;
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
      return change.index === 'unique' || (change.index === 'ttl' && result.targetExpires)
        ? LASTING
        : undefined;
    case 'changeTtl':
      return result.targetExpires ? LASTING : undefined;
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
