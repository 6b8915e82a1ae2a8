// The entry point, on Azure and on the local host alike. Importing a file registers its functions.
import * as df from 'durable-functions';
import './activities/assess.js';
import './activities/copy.js';
import './activities/finish.js';
import './activities/plan.js';
import './activities/sync.js';
import './activities/target.js';
import './activities/timing.js';
import './activities/verify.js';
import { LANE, lane } from './orchestrators/lane.js';
import { MIGRATION, migration } from './orchestrators/migration.js';
import { PLAN, plan } from './orchestrators/plan.js';
import './triggers/http.js';
import './triggers/timer.js';

df.app.orchestration(MIGRATION, migration);
df.app.orchestration(LANE, lane);
df.app.orchestration(PLAN, plan);
