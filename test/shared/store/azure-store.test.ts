import assert from 'node:assert/strict';
import { after, describe, it, type TestContext } from 'node:test';
import { storageClients } from '../../../shared/store/azure-clients.js';
import { FORMAT_ROW, openAzureStore } from '../../../shared/store/azure-store.js';
import { AzureTable } from '../../../shared/store/azure-table.js';
import { STORE_FORMAT } from '../../../shared/store/store.js';
import { testAzurite } from '../../support/azurite.js';
import { numbered, storeContract } from './contract.js';
import { startTableProxy, type Interceptor } from './table-proxy.js';

const azurite = await testAzurite();
after(() => azurite.stop());

const large = (letter: string) => letter.repeat(500_000);

/** `store` goes through the interceptor once it is set; `other` is a second process that does not. */
async function setUp(t: TestContext) {
  const options = azurite.newStoreOptions();
  const { table, container } = storageClients(options, options.name);
  let interceptor: Interceptor = (_, forward) => forward();
  const proxy = await startTableProxy(options.connectionString, (call, forward) =>
    interceptor(call, forward),
  );
  t.after(() => proxy.stop());
  const calls: string[] = [];
  const onCall = (service: string) => calls.push(service);
  const other = openAzureStore(options);
  await other.get('p', 'k');
  const store = openAzureStore({ ...options, connectionString: proxy.connectionString, onCall });
  const intercept = (next: Interceptor) => (interceptor = next);
  return {
    ...{ options, store, other, calls, table, container, intercept },
    async blobs() {
      const names = [];
      for await (const { name } of container.listBlobsFlat()) names.push(name);
      return names;
    },
    /** Loses the next write's reply, or with `applied: false` the write itself. */
    loseNextWrite({ applied = true, meanwhile = async () => {} } = {}) {
      intercept(async (call, forward) => {
        if (call.method === 'GET') return forward();
        intercept((_, next) => next());
        if (applied) await forward();
        await meanwhile();
        return undefined;
      });
    },
    async addOne(times = 1) {
      for (let n = 0; n < times; n++) {
        const { value, version } = (await other.get<number>('p', 'k'))!;
        await other.replace('p', 'k', value + 1, version);
      }
    },
  };
}

describe('the Azure store', () => {
  storeContract(() => {
    const options = azurite.newStoreOptions();
    return () => openAzureStore(options);
  });

  it('makes one storage call for each small operation', async (t) => {
    const { store, calls } = await setUp(t);
    await store.delete('p', ['absent']);
    assert.deepEqual(calls.splice(0), ['table', 'blob', 'table'], 'the format row, a sweep and the delete');
    const { version } = (await store.create('p', 'k', 1))!;
    await store.create('p', 'k', 1);
    await store.replace('p', 'k', 2, version);
    await store.replace('p', 'k', 3, version);
    await store.get('p', 'k');
    await store.put(
      'p',
      numbered(100).map((key) => ({ key, value: 1 })),
    );
    await store.list('p');
    await store.delete('p', numbered(100));
    assert.deepEqual(calls, Array(8).fill('table'));
  });

  it('keeps transactions within 100 operations and 4 MB', async (t) => {
    const { store, intercept } = await setUp(t);
    const bodies: string[] = [];
    intercept((call, forward) => {
      if (call.url.includes('$batch')) bodies.push(call.body.toString());
      return forward();
    });
    await store.put(
      'p',
      numbered(230).map((key, n) => ({ key, value: 'x'.repeat(n < 110 ? 1 : 40_000) })),
    );
    assert.ok(Math.max(...bodies.map((body) => body.length)) < 4_000_000);
    assert.equal(Math.max(...bodies.map((body) => body.match(/^PUT /gm)!.length)), 100);
  });

  it('follows short and empty pages', async (t) => {
    const { store, intercept } = await setUp(t);
    await store.put(
      'p',
      numbered(7).map((key) => ({ key, value: 1 })),
    );
    let pages = 0;
    intercept(async ({ url }, forward) => {
      const query = new URL(url, 'http://127.0.0.1').searchParams;
      if (++pages !== 2) return forward(url.replace(/top=\d+/, 'top=2'));
      const headers = {
        'content-type': 'application/json',
        'x-ms-continuation-nextpartitionkey': query.get('NextPartitionKey')!,
        'x-ms-continuation-nextrowkey': query.get('NextRowKey')!,
      };
      return { status: 200, headers, body: '{"value":[]}' };
    });
    assert.deepEqual(
      (await store.list('p', { limit: 5 })).map((entry) => entry.key),
      numbered(5),
    );
    assert.equal(pages, 4);
  });

  it('refuses a later format', async (t) => {
    const { store, table } = await setUp(t);
    const row = { key: FORMAT_ROW.key, writes: ['1'], bytes: Buffer.from(String(STORE_FORMAT + 1)) };
    await new AzureTable(table, () => {}).upsert(FORMAT_ROW.partition, [row]);
    await assert.rejects(store.get('p', 'k'), { name: 'Refusal', message: /later rangeferry/ });
  });

  it('names the roles when it is forbidden, and works once they are granted', async (t) => {
    const { store, intercept } = await setUp(t);
    intercept(async () => ({ status: 403, headers: {}, body: '' }));
    await assert.rejects(store.get('p', 'k'), { name: 'Refusal', message: /Storage Table Data Contributor/ });
    intercept((_, forward) => forward());
    assert.ok(await store.create('p', 'k', 1));
  });

  it('does not take a deleted table for a missing entry', async (t) => {
    const { other, table } = await setUp(t);
    await table.deleteTable();
    await assert.rejects(other.get('p', 'k'), /TableNotFound/);
  });

  it('takes a connection string for this machine only', () => {
    const connectionString = azurite.connectionString.replaceAll('127.0.0.1', 'storage.invalid');
    assert.throws(() => openAzureStore({ connectionString }), { name: 'Refusal', message: /Azurite/ });
  });
});

describe('a write whose reply was lost', () => {
  it('is reported as applied, with a version that works', async (t) => {
    const { store, loseNextWrite } = await setUp(t);
    loseNextWrite();
    const created = (await store.create('p', 'k', large('a')))!;
    loseNextWrite();
    const replaced = (await store.replace('p', 'k', large('b'), created.version))!;
    assert.ok((await store.get('p', 'k'))!.value === large('b'));
    assert.ok(await store.replace('p', 'k', 3, replaced.version));
  });

  it('is reported as applied when another writer has built on it, with a stale version', async (t) => {
    const { store, loseNextWrite, addOne } = await setUp(t);
    const { version } = (await store.create('p', 'k', 0))!;
    loseNextWrite({ meanwhile: () => addOne(3) });
    const replaced = (await store.replace('p', 'k', 10, version))!;
    assert.equal(await store.replace('p', 'k', 11, replaced.version), undefined);
    assert.equal((await store.get('p', 'k'))!.value, 13);
  });

  it('is a conflict when it never applied and another writer won', async (t) => {
    const { store, loseNextWrite, addOne } = await setUp(t);
    const { version } = (await store.create('p', 'k', 0))!;
    loseNextWrite({ applied: false, meanwhile: addOne });
    assert.equal(await store.replace('p', 'k', 10, version), undefined);
  });

  it('is an error, not a guess, when too much has happened since', async (t) => {
    const { store, loseNextWrite, addOne } = await setUp(t);
    const { version } = (await store.create('p', 'k', 0))!;
    loseNextWrite({ meanwhile: () => addOne(16) });
    await assert.rejects(store.replace('p', 'k', 10, version), /whether it applied/);
  });
});

describe('the blob of a large value', () => {
  it('goes when its value is replaced, overwritten, deleted or refused', async (t) => {
    const { store, other, blobs } = await setUp(t);
    const first = (await store.create('p', '..', large('a')))!;
    await store.create('p', '..', large('b'));
    const second = (await store.replace('p', '..', large('c'), first.version))!;
    await store.replace('p', '..', large('d'), first.version);
    assert.equal((await blobs()).length, 1);
    await store.replace('p', '..', 'small', second.version);
    assert.deepEqual(await blobs(), []);
    await store.put('p', [{ key: 'k', value: large('e') }]);
    await other.put('p', [{ key: 'k', value: large('f') }]);
    assert.equal((await blobs()).length, 1);
    await other.put('p', [{ key: 'k', value: 'small' }]);
    assert.deepEqual(await blobs(), []);
    await store.create('p', 'unread', large('g'));
    await other.delete('p', ['unread']);
    assert.deepEqual(await blobs(), []);
  });

  it('is swept an hour after it was orphaned, and never while it is in use', async (t) => {
    const { store, other, blobs } = await setUp(t);
    await store.put(
      'p',
      ['kept', 'orphan'].map((key) => ({ key, value: large('a') })),
    );
    await other.put('p', [{ key: 'orphan', value: 'small' }]);
    await other.delete('p', ['absent']);
    assert.equal((await blobs()).length, 2);
    const later = Date.now() + 3_700_000;
    t.mock.method(Date, 'now', () => later);
    await other.delete('p', ['absent']);
    assert.match((await blobs()).join(' '), /^p,kept,\w+$/);
  });

  it('may be replaced or deleted under a reader', async (t) => {
    const { store, other, intercept } = await setUp(t);
    await other.put(
      'p',
      ['a', 'b', 'c'].map((key) => ({ key, value: large(key) })),
    );
    await store.get('p', 'absent');
    intercept(async (_, forward) => {
      intercept((_, next) => next());
      const reply = await forward();
      await other.delete('p', ['a']);
      await other.put('p', [{ key: 'b', value: 'new' }]);
      return reply;
    });
    const entries = await store.list<string>('p', { limit: 2 });
    assert.deepEqual(
      entries.map((entry) => entry.value.slice(0, 3)),
      ['new', 'ccc'],
    );
  });

  it('is missed loudly when someone removed it', async (t) => {
    const { store, container, blobs } = await setUp(t);
    await store.create('p', 'k', large('a'));
    await container.deleteBlob((await blobs())[0]);
    await assert.rejects(store.get('p', 'k'), { name: 'Refusal', message: /p\/k was deleted/ });
  });
});
