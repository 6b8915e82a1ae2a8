import assert from 'node:assert/strict';
import { useServices } from '../../functions/services.js';
import { type HostOptions, startHost } from '../../local/host/host.js';
import { Engine, type EngineOptions } from '../../shared/engine.js';
import { isActive } from '../../shared/migration/migration.js';
import { openAzureStore } from '../../shared/store/azure-store.js';
import { testAzurite } from './azurite.js';
import { until } from './cli.js';
import { startKeyVault } from './key-vault.js';

const API_KEY = 'key-of-the-test-app';

export function jobNamed(name: string, more: object) {
  return { name, source: { secret: 'source' }, target: { secret: 'target' }, ...more };
}

/**
 * The app as Azure wires it, with the durable client as its launcher: on the local host, with its store on
 * Azurite and its secrets in the Key Vault double. One at a time in a process. The timer ticks only when told to.
 */
export async function startAzureApp(secrets: Record<string, string>, options: Partial<EngineOptions> = {}) {
  const [azurite, vault] = await Promise.all([testAzurite(), startKeyVault(secrets)]);
  const storeOptions = azurite.newStoreOptions();
  const store = openAzureStore(storeOptions);
  const entraToken = () => Promise.reject(new Error('This test has no identity.'));
  const engine = new Engine({ store, secrets: vault.secrets, entraToken, ...options });
  useServices({ engine });
  const seen = { logs: [] as string[], histories: [] as string[], responses: [] as string[] };
  const partitions = new Set<string>();
  for (const method of ['put', 'create'] as const) {
    const write = store[method].bind(store) as (...args: unknown[]) => never;
    store[method] = (partition: string, ...rest: unknown[]) => (
      partitions.add(partition),
      write(partition, ...rest)
    );
  }
  const hooks: Pick<HostOptions, 'runActivity'> = {};
  const host = await startHost({
    load: () => import('../../functions/app.js'),
    log: ({ message }) => seen.logs.push(message),
    onEpisode: (episode) => seen.histories.push(JSON.stringify(episode)),
    runActivity: (name, input, runHere) => (hooks.runActivity ?? runHere)(name, input, runHere),
  });
  const { url } = await host.listen({ port: 0, apiKey: API_KEY, timers: false });

  /** A string or bytes are sent as they are, anything else as JSON. */
  async function call(method: string, path: string, body?: unknown, key: string | null = API_KEY) {
    const response = await fetch(url + path, {
      method,
      headers: key === null ? {} : { 'x-functions-key': key },
      body: typeof body === 'string' || body instanceof Buffer ? (body as string) : JSON.stringify(body),
    });
    const text = await response.text();
    seen.responses.push(JSON.stringify([...response.headers]) + text);
    return {
      status: response.status,
      headers: response.headers,
      text,
      body: text ? JSON.parse(text) : undefined,
    };
  }
  const report = async (id: string) => (await call('GET', `/api/migrations/${id}`)).body;

  return {
    url,
    host,
    engine,
    store,
    storeOptions,
    vault,
    seen,
    /** Set `runActivity` to hold, fail or redirect activities. */
    hooks,
    call,
    report,
    tick: () => host.fireTimer('tick'),
    /** The report, once the migration is no longer at work. */
    async settled(id: string) {
      await until(`${id} has settled`, async () => !isActive((await engine.migrations.find(id)).state));
      return report(id);
    },
    /** Keeps an activity from starting until `release`. `reached` resolves when it is first called. */
    hold(activity: string) {
      let release!: () => void, reach!: () => void;
      const released = new Promise<void>((resolve) => (release = resolve));
      const reached = new Promise<void>((resolve) => (reach = resolve));
      hooks.runActivity = async (name, _input, runHere) => {
        if (name === activity) await (reach(), released);
        return runHere();
      };
      return { reached, release };
    },
    /** Searches all logs, histories, responses and stored state. */
    async assertNeverShown(...passwords: string[]) {
      const stored = await Promise.all(
        [...partitions].map(async (each) => JSON.stringify(await store.list(each))),
      );
      for (const [place, texts] of Object.entries({ ...seen, stored })) {
        assert.ok(texts.length > 0, `There are no ${place} to search.`);
        for (const password of passwords.flatMap((each) => [each, encodeURIComponent(each)]))
          assert.equal(
            texts.find((text) => text.includes(password)),
            undefined,
            `A secret is in the ${place}.`,
          );
      }
    },
    async close() {
      await host.close();
      await engine.close();
      await store.close();
      await Promise.all([vault.stop(), azurite.stop()]);
    },
  };
}

export type AzureApp = Awaited<ReturnType<typeof startAzureApp>>;
