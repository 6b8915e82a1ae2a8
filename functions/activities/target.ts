import { DONE } from '../../shared/migration/outcome.js';
import { registerActivity } from './register.js';

for (const name of ['tune', 'indexes', 'expiry']) registerActivity(name, () => Promise.resolve(DONE));
