// Says exactly which changes may keep a migration of Cassandra from a clean exit.
import { type Cure, LASTING, type Moment } from '../harms.js';
import { type Change, ROW_DAMAGE, type Setting } from './history.js';
import type { Difference } from './witness.js';

/** What a change turned out to do. */
export interface Result {
  counters?: boolean;
  keysOnly?: boolean;
  difference?: Difference;
  /** The manual: one repair does not mend the static values of a partition whose rows are all missing. */
  needsTwoRepairs?: boolean;
}

/** Whether the job's next migration brings this write. */
function nextRunBrings(change: Extract<Change, { do: 'write' }>, result: Result, setting: Setting) {
  const { mode, clock, preserve } = setting;
  if (result.difference?.removes || mode === 'online') return false;
  if (mode === 'offline' || result.counters || !preserve) return true;
  const isDatedNow = (clock === 'wall' || clock === 'future') && change.how !== 'backdate';
  return isDatedNow && !result.difference?.touchesUntold;
}

/** What would undo the harm of a change that has found something to change, or nothing if it does none. */
export function curesFor(
  change: Change,
  result: Result,
  moment: Moment,
  setting: Setting,
): Cure[] | undefined {
  if (moment === 'before') return undefined;
  const nextRun: Cure[] = setting.mode === 'online' ? LASTING : ['run'];
  // A cutover compares every cell, and puts right what differs.
  const untilCompared = (cures: Cure[]) =>
    moment === 'following' ? undefined : result.needsTwoRepairs ? LASTING : cures;
  switch (change.do) {
    case 'write':
      return untilCompared(nextRunBrings(change, result, setting) ? ['run', 'repair'] : ['repair']);
    case 'alter':
      if (change.how !== 'addIndex') return LASTING;
      return moment === 'ended' ? nextRun : undefined;
    case 'addTable':
      return setting.wildcard ? nextRun : undefined;
    case 'remakeSource':
      return LASTING;
    case 'damageTarget': {
      if (!ROW_DAMAGE.some((how) => how === change.how)) return LASTING;
      // A counter that was deleted stays wrong. So does what is dated in the future and hides it: a delete, or a bare key.
      const removes = change.how.startsWith('remove');
      const inFuture = setting.clock === 'future' && change.clock === 'application';
      const stays = (removes && result.counters) || (inFuture && (removes || result.keysOnly));
      return stays ? LASTING : untilCompared(['repair']);
    }
    default:
      return undefined;
  }
}
