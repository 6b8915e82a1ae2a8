import { copyRange } from '../../shared/copy/copy-range.js';
import { COPY_RANGE, copyStep, prepareStep, settleStep, splitStep } from '../../shared/copy/steps.js';
import { registerRangeTask, registerSteps } from './register.js';

registerSteps(prepareStep, splitStep, copyStep, settleStep);
registerRangeTask(COPY_RANGE, copyRange);
