import assert from 'node:assert/strict';
import { test } from 'node:test';
import { kind } from '../../../shared/mongo/kind.js';
import { jobOf, open, readAll } from '../../support/database.js';
import { numbered, openMongoBench } from '../../support/mongo-judge.js';

test('a document that has landed is sent as a write every time, so it shows a target that only reads', async (t) => {
  const bench = await openMongoBench();
  t.after(() => bench.close());
  const { db, uris, simulator } = await bench.scene({ items: numbered(1) });
  const connection = await kind.connect({ ...uris, job: jobOf(), entraToken: () => assert.fail() });
  t.after(() => connection.close());
  const { access } = await open(connection, `${db}.items`, `${db}.items`);
  await access.prepare();
  const writer = await access.writer({ attempt: 1, sequence: 1 });
  const documents = await readAll(access, 'source');
  const send = async () => (await writer.write(documents)).verdicts[0].kind;

  assert.deepEqual([await send(), await send()], ['written', 'present']);
  simulator.intercept(({ command }) =>
    command === 'insert' ? { kind: 'timeout', applied: 'none', perItem: true } : undefined,
  );
  assert.equal(await send(), 'unknown');
});
