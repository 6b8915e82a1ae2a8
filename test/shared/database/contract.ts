import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { freePort } from '../../../local/servers/free-port.js';
import type {
  Connection,
  DatabaseKind,
  DatasetAccess,
  RawRecord,
} from '../../../shared/database/database.js';
import { Fault } from '../../../shared/database/fault.js';
import { fullName } from '../../../shared/database/names.js';
import { retrying } from '../../../shared/database/retry.js';
import { Refusal } from '../../../shared/errors.js';
import { copy, jobOf, open, readAll, tally } from '../../support/database.js';

export const RECORDS = 120;

/** What the contract needs of a kind of database. The target is its simulator. */
export interface Subject {
  kind: DatabaseKind;
  scheme: string;
  source: string;
  target: string;
  /** Holds `items`, with RECORDS records whose `parity` is 0 and 1 in turn, and `empty`. */
  database: string;
  /** Does not exist yet. */
  targetDatabase: string;
  /** Whether the target throttles every write. */
  throttle(on: boolean): void;
  /** Reads both sides without the folder under test. */
  assertCopied(from: string, to: string): Promise<void>;
}

/** What the engine relies on in every database folder. */
export function databaseContract(name: string, subject: Subject) {
  const { kind, scheme, database, targetDatabase } = subject;
  const connect = (source: string, target: string) =>
    kind.connect({ source, target, job: jobOf(), entraToken: () => assert.fail('No token is needed') });
  let connection: Connection;
  const items = `${database}.items`;
  const into = (copyName: string, settings = {}) =>
    open(connection, items, `${targetDatabase}.${copyName}`, settings);
  const keysOf = (access: DatasetAccess, records: RawRecord[]) =>
    records.map((record) => access.keyOf(record)).sort();

  /** On a connection of its own, since one may remember what it has seen. */
  const existsNow = async (copyName: string) => {
    const fresh = await connect(subject.source, subject.target);
    const { inspection } = await open(fresh, items, `${targetDatabase}.${copyName}`).finally(() =>
      fresh.close(),
    );
    return inspection.targetExists;
  };

  describe(`the ${name} folder`, () => {
    before(async () => void (connection = await connect(subject.source, subject.target)));
    after(() => connection.close());

    test('shows the hosts of an address, lists its password, and repeats nothing of a bad one', () => {
      const address = kind.parseAddress(`${scheme}://me:s%40cret@one:1234,two:1234`, 'source');
      assert.deepEqual(address.hosts, ['one:1234', 'two:1234']);
      assert.ok(address.secrets.includes('s@cret') && address.secrets.includes('s%40cret'));
      assert.throws(
        () => kind.parseAddress(`${scheme}://me:hunter2@`, 'target'),
        (error: Error) =>
          error instanceof Refusal && /target/.test(error.message) && !/hunter2/.test(error.message),
      );
    });

    test('names the side that cannot be reached', async () => {
      await assert.rejects(
        connect(subject.source, `${scheme}://127.0.0.1:${await freePort()}`),
        (error: Error) =>
          (error instanceof Fault || error instanceof Refusal) && /target/.test(error.message),
      );
    });

    test('knows whether both sides are one server', async () => {
      const loop = await connect(subject.source, subject.source);
      await loop.close();
      assert.deepEqual([loop.sameServer, connection.sameServer], [true, false]);
    });

    test("lists the wanted datasets, and none of the server's own", async () => {
      const wanted = await connection.listDatasets((each) => each === database);
      assert.deepEqual(wanted.map(fullName).sort(), [`${database}.empty`, items]);
      assert.deepEqual(
        await connection.listDatasets((each) => /^(system|admin|local|config)/.test(each)),
        [],
      );
    });

    test('inspects without creating anything, and prepares as often as it is asked', async () => {
      const { access, inspection } = await into('prepared');
      assert.equal(inspection.records, RECORDS);
      assert.ok(inspection.bytes > RECORDS && inspection.throughput.metered);
      assert.equal(await existsNow('prepared'), false);
      await access.prepare();
      await access.prepare();
      assert.equal(await existsNow('prepared'), true);
      assert.equal((await access.throughput()).owner, inspection.throughput.owner);
    });

    test('refuses a filter that cannot work', async () => {
      await assert.rejects(into('unused', { filter: { parity: { $nonsense: 1 } } }), Refusal);
    });

    test('gives every record once, whatever the ranges and pages, from cursors alone', async () => {
      const { access } = await into('unused');
      const all = keysOf(access, await readAll(access, 'source', { ranges: 1, page: 1000 }));
      assert.equal(new Set(all).size, RECORDS);
      for (const options of [
        { ranges: 1, page: RECORDS / 2 },
        { ranges: 7, page: 3 },
        { ranges: 200 },
        { keysOnly: true },
      ]) {
        assert.deepEqual(keysOf(access, await readAll(access, 'source', options)), all);
      }
    });

    test('copies an empty dataset as an empty dataset', async () => {
      const { access, inspection } = await open(connection, `${database}.empty`, `${targetDatabase}.empty`);
      assert.deepEqual([inspection.records, await copy(access), await existsNow('empty')], [0, {}, true]);
    });

    test('reports throttles and charges, and takes the same records any number of times', async () => {
      const { access } = await into('written');
      await access.prepare();
      const writer = await access.writer({ attempt: 1, sequence: 1 });
      const records = await readAll(access, 'source');
      const batches = [records.slice(0, RECORDS / 2), records.slice(RECORDS / 2)];
      subject.throttle(true);
      const throttled = await writer.write(batches[0]!).finally(() => subject.throttle(false));
      assert.deepEqual(tally(throttled.verdicts), { throttled: RECORDS / 2 });

      for (const { verdicts, charge } of await Promise.all(batches.map((batch) => writer.write(batch)))) {
        assert.deepEqual(tally(verdicts), { written: RECORDS / 2 });
        assert.ok(charge! >= RECORDS / 2);
      }
      const { written = 0, present = 0 } = tally((await writer.write(batches[0]!)).verdicts);
      assert.equal(written + present, RECORDS / 2);
      await subject.assertCopied(items, `${targetDatabase}.written`);
    });

    test('finds records by key on both sides, and filters the source alone', async () => {
      const whole = (await into('filtered')).access;
      const { access } = await into('filtered', { filter: { parity: 1 } });
      const all = keysOf(whole, await readAll(whole, 'source'));
      const odd = keysOf(access, await readAll(access, 'source'));
      const found = async (side: 'source' | 'target') =>
        (await retrying(() => access.lookup(side, all))).records.map(
          (record) => record && access.keyOf(record),
        );
      assert.equal(odd.length, RECORDS / 2);
      assert.deepEqual(
        await found('source'),
        all.map((key) => (odd.includes(key) ? key : undefined)),
      );
      assert.deepEqual(
        await found('target'),
        all.map(() => undefined),
      );
      assert.deepEqual(await readAll(access, 'target'), []);

      await copy(whole);
      assert.deepEqual(await found('target'), all);
      assert.deepEqual(keysOf(access, await readAll(access, 'target')), all);
      assert.equal(new Set(all.map((key) => access.describeKey(key))).size, RECORDS);
    });
  });
}
