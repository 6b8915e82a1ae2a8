import { DONE } from '../../shared/migration/outcome.js';
import { notify } from '../../shared/schedule/notify.js';
import { windowStep } from '../../shared/schedule/window.js';
import { registerActivity, registerSteps } from './register.js';

registerSteps(windowStep);

registerActivity('notify', async (session) => {
  await notify(session.engine, session.ref, (entry) => session.log(entry));
  await session.close();
  return DONE;
});
