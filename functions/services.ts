import { entraToken, openAzureStoreFrom, openSecrets } from '../shared/azure/services.js';
import { Engine } from '../shared/engine.js';
import type { Launcher } from '../shared/migration/control.js';

/** What the functions run on. */
export interface Services {
  engine: Engine;
  /** Set by a host other than Azure, where several processes may share a store but not their orchestrations. */
  launcher?: Launcher;
}

let current: Promise<Services> | undefined;

async function onAzure(): Promise<Services> {
  const { env } = process;
  const [store, secrets] = await Promise.all([openAzureStoreFrom(env), openSecrets(env)]);
  return { engine: new Engine({ store, secrets, entraToken: (scope) => entraToken(env, scope) }) };
}

/** For the local host and tests, before any function runs. */
export function useServices(services: Services): void {
  current = Promise.resolve(services);
}

export function services(): Promise<Services> {
  current ??= onAzure().catch((error: unknown) => {
    current = undefined;
    throw error;
  });
  return current;
}
