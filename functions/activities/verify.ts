import { proveStep } from '../../shared/proof/prove-step.js';
import { DELETE_EXTRAS, RECHECK, repairStep, replayStep, REWRITE } from '../../shared/verify/repair-step.js';
import { RECOUNT_RANGE, recountRange, REPLAY_RANGE, replayRange } from '../../shared/verify/replay.js';
import { revisiting } from '../../shared/verify/revisit.js';
import { SCAN_SOURCE, SCAN_TARGET, scanSource, scanTarget } from '../../shared/verify/scans.js';
import { UNDO_RANGE, undoRange } from '../../shared/verify/undo.js';
import { verifyLiveStep, verifyStep } from '../../shared/verify/verify-step.js';
import { registerRangeTask, registerSteps } from './register.js';

registerSteps(verifyStep, verifyLiveStep, repairStep, replayStep, proveStep);
registerRangeTask(SCAN_TARGET, scanTarget);
registerRangeTask(SCAN_SOURCE, scanSource);
registerRangeTask(DELETE_EXTRAS, revisiting('extra'));
registerRangeTask(REWRITE, revisiting('missing', 'different'));
registerRangeTask(RECHECK, revisiting());
registerRangeTask(UNDO_RANGE, undoRange);
registerRangeTask(REPLAY_RANGE, replayRange);
registerRangeTask(RECOUNT_RANGE, recountRange);
