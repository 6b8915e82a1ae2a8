export { EXIT, exitCodeOf } from '../../shared/proof/proof.js';
