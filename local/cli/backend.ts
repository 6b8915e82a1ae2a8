import { setFlagsFromString } from 'node:v8';
import { entraToken, openSecrets } from '../../shared/azure/services.js';
import { Refusal } from '../../shared/errors.js';
import type { Operations } from '../../shared/operations.js';
import { openSqliteStore } from '../../shared/store/sqlite-store.js';
import { LocalApp, type LocalAppOptions } from '../local-app.js';
import { stateFolder } from '../state-folder.js';
import { withFlagSecrets } from './flag-secrets.js';
import type { CommonOptions } from './options.js';

/** What a command talks to. */
export interface Backend {
  operations: Operations;
  /** Absent when the command drives a deployed app. */
  app?: LocalApp;
  /** Receives each line that this process's functions log. */
  onLog?: (line: string) => void;
}

export async function withBackend<T>(
  options: CommonOptions,
  use: (backend: Backend) => Promise<T>,
  more: Partial<LocalAppOptions> = {},
): Promise<T> {
  if (options.url !== undefined) {
    if (options.from !== undefined || options.to !== undefined) {
      throw new Refusal(
        '--from and --to cannot go with --url: an app takes secrets from its own vault. ' +
          'Put the connection strings there, and name them in a job file.',
      );
    }
    const { RemoteOperations } = await import('../remote-operations.js');
    return use({ operations: new RemoteOperations(options.url, process.env) });
  }
  // With memory to spare, V8 lets the heap grow to four times what is live before it collects. Much less costs CPU.
  setFlagsFromString('--heap-growing-percent=150');
  const secrets = withFlagSecrets(await openSecrets(process.env), options);
  const store = openSqliteStore(stateFolder(options));
  const app = await LocalApp.open({
    store,
    secrets,
    entraToken: (scope) => entraToken(process.env, scope),
    attended: true,
    host: { log: ({ message }) => backend.onLog?.(message) },
    ...more,
  });
  const backend: Backend = { operations: app.operations, app };
  try {
    return await use(backend);
  } finally {
    await app.close();
    await store.close();
  }
}
