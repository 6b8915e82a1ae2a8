// One of the processes of workers.ts.
import { useServices } from '../../functions/services.js';
import { startHost } from '../../local/host/host.js';
import { Engine } from '../../shared/engine.js';
import { messageOf } from '../../shared/errors.js';
import { openAzureStore } from '../../shared/store/azure-store.js';
import { connectToVault } from './key-vault.js';
import type { Reply, Request, WorkerSettings } from './workers.js';

const settings: WorkerSettings = JSON.parse(process.argv[2]);
const send = (reply: Reply) => process.send!(reply);
let storageCalls = 0;

useServices({
  engine: new Engine({
    store: openAzureStore({ ...settings.store, onCall: () => storageCalls++ }),
    secrets: connectToVault(settings.vault),
    entraToken: () => Promise.reject(new Error('This worker has no identity.')),
    timeBoxMs: settings.timeBoxMs,
  }),
});
const host = await startHost({
  load: () => import('../../functions/app.js'),
  log: ({ message }) => send({ log: message }),
});

process.on('disconnect', () => process.exit());
process.on('message', async ({ id, activity }: Request) => {
  try {
    const result = activity && (await host.invokeActivity(activity.name, activity.input));
    send({ id, storageCalls, result });
  } catch (error) {
    send({ id, storageCalls, error: messageOf(error) });
  }
});
send({ log: 'ready' });
