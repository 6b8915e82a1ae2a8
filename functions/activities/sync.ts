import { groundStep, positionStep } from '../../shared/sync/begin-steps.js';
import { NOTE_FOREIGN, noteForeign } from '../../shared/sync/foreign.js';
import { RECONCILE, reconcile } from '../../shared/sync/reconcile.js';
import { SWEEP_RANGE, sweepRange } from '../../shared/sync/sweep.js';
import { catchUpStep, keepUpStep, syncStep } from '../../shared/sync/sync-steps.js';
import { registerRangeTask, registerSteps } from './register.js';

registerSteps(positionStep, groundStep, catchUpStep, keepUpStep, syncStep);
registerRangeTask(NOTE_FOREIGN, noteForeign);
registerRangeTask(SWEEP_RANGE, sweepRange);
registerRangeTask(RECONCILE, reconcile);
