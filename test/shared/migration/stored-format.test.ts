import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import Database from 'libsql';
import { Schedules } from '../../../shared/schedule/schedules.js';
import { openSqliteStore, SQLITE_FILE } from '../../../shared/store/sqlite-store.js';
import { openApp } from '../../support/app.js';
import { tempFolder } from '../../support/cli.js';
import { assertLedger, numbered, openMongoBench } from '../../support/mongo-judge.js';

/** How far the stored migration had come. */
const READ = 245;

test('a state folder in format 1 opens whole, and its migration goes on from its checkpoint', async (t) => {
  const bench = await openMongoBench();
  t.after(() => bench.close());
  const documents = numbered(1000, (i) => (i % 100 === 7 ? {} : { shard: i }));
  const { db, uris, simulator, assertCopied } = await bench.scene({ items: documents });
  await bench.target
    .db(db)
    .collection('items')
    .insertMany(documents.slice(0, READ).filter((each) => 'shard' in each));
  simulator.setThroughput(db, 'items', 10_000);

  const folder = tempFolder();
  const sql = readFileSync(new URL('format-1.sql', import.meta.url), 'utf8')
    .replaceAll('DATABASE', db)
    .replaceAll('SOURCE_HOST', new URL(uris.source).host)
    .replaceAll('TARGET_HOST', new URL(uris.target).host);
  const file = new Database(join(folder, SQLITE_FILE));
  file.exec(sql);
  file.close();
  const store = openSqliteStore(folder);
  const app = await openApp(uris, { store });
  t.after(() => app.close().then(() => store.close()));

  assertLedger(await app.operations.report('test'), { read: READ, rejected: 3 });
  assert.deepEqual(
    (await app.rejects()).map(({ key }) => key),
    ['{"_id":7}', '{"_id":107}', '{"_id":207}'],
  );
  assert.equal((await new Schedules(store).get('nightly')).cron, '0 2 * * *');

  const report = await app.run({ datasets: [{ from: `${db}.items`, shardKey: 'shard' }] });
  assert.deepEqual(
    [report.id, report.state, report.verification?.missing],
    ['test-1', 'completed', 10],
    report.error?.message,
  );
  assertLedger(report, { read: 1000, written: 990, rejected: 10 });
  assert.equal(simulator.stats().records.attempted, 990 - (READ - 3));
  await assertCopied('items', { shard: { $exists: true } });
});
