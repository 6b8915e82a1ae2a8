import { finish } from '../../shared/migration/finish.js';
import { registerActivity } from './register.js';

registerActivity('finish', finish);
