import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCassandra } from '../../../local/servers/cassandra.js';

test('without Java, starting Cassandra says what to install', async (t) => {
  const path = process.env.PATH;
  t.after(() => (process.env.PATH = path));
  process.env.PATH = '/nonexistent';
  await assert.rejects(startCassandra(), {
    name: 'PrerequisiteError',
    message: /Java 17 and Maven.*apt install/,
  });
});
