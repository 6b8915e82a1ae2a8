import { DONE } from '../../shared/migration/outcome.js';
import { registerActivity } from './register.js';

for (const name of ['verify', 'repair', 'replay']) registerActivity(name, () => Promise.resolve(DONE));
