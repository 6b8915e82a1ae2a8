import { assessStep } from '../../shared/plan/assess-step.js';
import { registerSteps } from './register.js';

registerSteps(assessStep);
