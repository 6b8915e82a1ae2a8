import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { needsOf } from '../../support/needs.js';

const folder = fileURLToPath(new URL('../..', import.meta.url));
const needs = (file: string) => needsOf([join(folder, file)], folder);

test('what a test file needs is found through its helpers, and nothing more is asked for', () => {
  const nothing = { browser: false, cassandra: false, azurite: false, mongos: false, mongoVersions: [] };
  assert.deepEqual(needs('local/servers/java.test.ts'), nothing);
  assert.ok(needs('functions/dashboard/dashboard.test.ts').browser);
  assert.ok(needs('shared/database/contract.test.ts').cassandra);
  assert.ok(!needs('scenarios/online-mongo.test.ts').cassandra);
  assert.ok(needs('scenarios/azure-workers.soak.ts').azurite);
  assert.ok(needs('local/servers/topologies.soak.ts').mongos);
});
