// The download of MongoDB with the real programs in its archive, from a site on loopback.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { test } from 'node:test';
import { asAdmin } from '../../../local/servers/mongo-admin.js';
import { startShardedCluster } from '../../../local/servers/mongo-cluster.js';
import { provideMongod } from '../../../local/servers/mongod-binary.js';
import { bareMachine, NEEDS_SH } from './machine.js';

test('a cluster starts from a downloaded mongod and mongos', NEEDS_SH, async (t) => {
  const release = dirname(dirname(await provideMongod('7.0')));
  const machine = await bareMachine(t);
  const file = join(machine.root, 'mongodb.tgz');
  execFileSync('tar', ['-czf', file, '-C', dirname(release), basename(release)]);
  const archive = readFileSync(file);
  machine.serve(/\.tgz$/, archive);
  machine.serve(/\.tgz\.sha256$/, `${createHash('sha256').update(archive).digest('hex')}  mongodb.tgz\n`);

  const cluster = await startShardedCluster();
  try {
    const { argv } = await asAdmin(cluster.uri, (admin) => admin.command({ getCmdLineOpts: 1 }));
    assert.ok(argv[0].startsWith(machine.cache));
  } finally {
    await cluster.stop();
  }
});
