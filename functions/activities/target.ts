import { expiryStep, indexesStep } from '../../shared/target/build-indexes.js';
import { tuneStep } from '../../shared/target/tune-step.js';
import { registerSteps } from './register.js';

registerSteps(tuneStep, indexesStep, expiryStep);
