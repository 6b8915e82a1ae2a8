// The command line as a person uses it: in processes of its own, with signals and a second terminal.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { MongoClient } from 'mongodb';
import { freePort } from '../../local/servers/free-port.js';
import { startMongod } from '../../local/servers/mongod.js';
import { cli, startCli, tempFolder, until, writeJob } from '../support/cli.js';
import { assertLedger, type MongoBench, numbered, openMongoBench } from '../support/mongo-judge.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

/** 3,000 documents at 400 RU/s take 40 s: time enough to interfere. `hurry` then lifts the limit. */
async function slowMigration() {
  const scene = await bench.scene({ items: numbered(3000) }, { metered: true });
  const state = ['--state', tempFolder()];
  const args = ['run', ...scene.flags, ...state, '--name', 'slow', '--verify', 'off', '--json'];
  return {
    ...scene,
    state,
    args,
    copied: (count: number) =>
      until(`${count} documents are copied`, async () => (await scene.countInTarget('items')) >= count),
    hurry: () => scene.simulator.setThroughput(scene.db, 'items', 10_000),
    status: async () => (await cli(['status', 'slow', ...state, '--json'])).json(),
  };
}

describe('interruptions', { concurrency: true }, () => {
  test('after kill -9 the same command goes on from its checkpoint, with an exact ledger', async () => {
    const { args, copied, hurry, status, simulator, assertCopied } = await slowMigration();
    const first = startCli(args);
    await copied(350);
    first.child.kill('SIGKILL');
    await first.ended;
    const left = await status();
    assert.equal(left.interrupted, true);
    assert.ok(left.totals.read > 0);
    hurry();
    const second = await cli(args);
    assert.equal(second.code, 0, second.all);
    assert.equal(second.json().id, 'slow-1');
    assertLedger(second.json(), { read: 3000, rejected: 0 });
    const { written, duplicate } = simulator.stats().records;
    assert.equal(written, 3000);
    assert.ok(duplicate <= 3000 - left.totals.read && duplicate < 350, `${duplicate} were sent again`);
    await assertCopied('items');
  });

  test('Ctrl-C checkpoints, says how to go on, and nothing is sent twice', async () => {
    const { args, flags, state, copied, hurry, simulator, countInTarget, assertCopied } =
      await slowMigration();
    const first = startCli(args);
    await copied(50);
    first.child.kill('SIGINT');
    const stopped = await first.ended;
    assert.deepEqual([stopped.code, stopped.json().state], [1, 'paused']);
    assert.match(stopped.stderr, /run the same command again, or: rangeferry resume slow-1/);
    assertLedger(stopped.json(), { written: await countInTarget('items') });

    const without = await cli(['resume', 'slow', ...state]);
    assert.equal(without.code, 2);
    assert.match(without.stderr, /Give --from and --to again/);
    hurry();
    const resumed = await cli(['resume', 'slow', ...state, ...flags.slice(0, 4), '--json']);
    assert.equal(resumed.code, 0, resumed.all);
    assertLedger(resumed.json(), { written: 3000 });
    assert.equal(simulator.stats().records.duplicate, 0);
    await assertCopied('items');
  });

  test('a second terminal is refused a second run, and can pause and resume the first', async () => {
    const { args, state, copied, hurry, status, countInTarget, assertCopied } = await slowMigration();
    const first = startCli(args);
    await copied(10);
    const second = await cli(args);
    assert.equal(second.code, 2);
    assert.match(second.stderr, /slow-1 is already running/);

    assert.equal((await cli(['pause', 'slow', ...state, '--json'])).json().state, 'paused');
    assertLedger(await status(), { written: await countInTarget('items') });
    assert.equal(first.child.exitCode, null, 'the first terminal sits the pause out');
    hurry();
    assert.equal((await cli(['resume', 'slow-1', ...state])).code, 0);
    const ended = await first.ended;
    assert.equal(ended.code, 0, ended.all);
    assertLedger(ended.json(), { written: 3000 });
    await assertCopied('items');
  });

  test('cancel ends the run for good, and an edited job is refused until then', async () => {
    const { args, state, copied, hurry, status } = await slowMigration();
    const first = startCli(args);
    await copied(10);
    first.child.kill('SIGTERM');
    await first.ended;
    const edited = await cli([...args, '--filter', '{"_id": 1}']);
    assert.equal(edited.code, 2);
    assert.match(edited.stderr, /datasets changed since slow-1 began/);
    const moved = await cli([...args, '--to', bench.servers.target]);
    assert.equal(moved.code, 2);
    assert.match(moved.stderr, /target: slow-1 began with/);

    const second = startCli([...args, '--ru', '300']);
    await until('it runs again', async () => (await status()).progress?.budget === 300);
    assert.equal((await cli(['cancel', 'slow', ...state, '--json'])).json().state, 'cancelled');
    assert.equal((await second.ended).code, 1);
    assert.equal((await cli(['resume', 'slow', ...state])).code, 2);
    hurry();
    assert.equal((await cli([...args, '--filter', '{"_id": 1}'])).json().id, 'slow-2');
  });
});

test('a job file with rejects: exit 3, a summary, and keys that stay text', async () => {
  const { db, uris } = await bench.scene({ items: [{ _id: 'a\u009b2J\x1b[2J' }, { _id: 'b', shard: 1 }] });
  const datasets = [{ from: `${db}.items`, shardKey: 'shard' }];
  const job = writeJob({
    name: 'file',
    source: { secret: 'old-db' },
    target: { secret: 'new-db' },
    datasets,
  });
  const env = {
    RANGEFERRY_SECRET_OLD_DB: uris.source,
    RANGEFERRY_SECRET_NEW_DB: uris.target,
    RANGEFERRY_STATE: tempFolder(),
  };
  const run = await cli(['run', job], env);
  assert.equal(run.code, 3, run.all);
  assert.match(run.stdout, new RegExp(`${db}.items +2 +1 +0 +1 `));
  const { stdout } = await cli(['rejects', 'file'], env);
  assert.match(stdout, /a\\u009b2J\\u001b\[2J[^]*The shard key shard is missing/);
  assert.match((await cli(['status'], env)).stdout, /file-1 +completed/);
});

describe('passwords and bad input', { concurrency: 3 }, () => {
  const password = 'p@ss:w/rd#1%zz';
  let locked: Awaited<ReturnType<typeof startMongod>>;
  let scene: Awaited<ReturnType<MongoBench['scene']>>;
  const at = (credentials: string) => `mongodb://${credentials}127.0.0.1:${locked.port}/?appName=@account@`;
  before(async () => {
    locked = await startMongod({ auth: { username: 'ferry', password } });
    scene = await bench.scene({ items: numbered(3) });
  });
  after(() => locked.stop());

  for (const [how, written] of Object.entries({ raw: password, encoded: encodeURIComponent(password) })) {
    test(`a password with @ : / # %, ${how}, connects, and is neither shown nor stored`, async () => {
      const state = tempFolder();
      const run = await cli([
        'run',
        ...scene.flags,
        '--to',
        at(`ferry:${written}@`),
        '--into',
        `${how}.*`,
        '--state',
        state,
      ]);
      assert.equal(run.code, 0, run.all);
      const client = await MongoClient.connect(locked.uri);
      assert.equal(
        await client
          .db(how)
          .collection('items')
          .countDocuments()
          .finally(() => client.close()),
        3,
      );
      const stored = readdirSync(state).map((file) => readFileSync(join(state, file), 'latin1'));
      for (const text of [run.all, ...stored]) assert.doesNotMatch(text, /w(\/|%2F)rd/);
    });
  }

  test("the portal's options work, and so does a string without retrywrites=false", async () => {
    const { flags, simulator } = await bench.scene({ items: numbered(3) });
    for (const uri of [
      simulator.portalUri.replaceAll('%40', '@'),
      `mongodb://127.0.0.1:${simulator.port}/?retryWrites=true`,
    ]) {
      assert.equal((await cli(['run', ...flags, '--to', uri])).code, 0);
    }
  });

  const refusals: Record<string, [() => string[] | Promise<string[]>, RegExp]> = {
    'an unreachable host': [
      async () => ['--from', `mongodb://u:hunter2@127.0.0.1:${await freePort()}`],
      /source: cannot reach 127\.0\.0\.1/,
    ],
    'a wrong password': [() => ['--to', at('ferry:hunter2@')], /target: the sign-in was refused/],
    'no credentials': [() => ['--from', at('')], /source: the sign-in was refused/],
    'a pattern that matches nothing': [
      () => ['--include', `${scene.db}.Items`],
      /datasets\[1\]\.from: .* matches nothing.*\.items/,
    ],
    'the source as target': [
      () => ['--to', bench.servers.source.replace('127.0.0.1', 'localhost')],
      /target: it is the source itself/,
    ],
    'no connection string': [
      () => ['--to', 'postgres://u:hunter2@db'],
      /target: that is not a connection string/,
    ],
    'two kinds of database': [
      () => ['--to', 'cassandra://u:hunter2@127.0.0.1'],
      /source is MongoDB and the target is Cassandra/,
    ],
    'a bad throughput': [
      () => ['--throughput', '450'],
      /datasets\[0\]\.throughput: must be a multiple of 100/,
    ],
    'a bad filter': [() => ['--filter', '{"a": {"$nope": 1}}'], /filter of .* is not valid.*\$nope/],
    'a filter that runs code': [
      () => ['--filter', '{"$or": [{"$where": "1"}]}'],
      /filter: must not run code/,
    ],
    'a mistyped flag': [() => ['--form=mongodb://u:hunter2@host'], /unknown option '--form'/],
  };
  for (const [what, [args, message]] of Object.entries(refusals)) {
    test(`${what}: exit 2, a message, and nothing written`, async () => {
      const run = await cli(['run', ...scene.flags, ...(await args()), '--json']);
      assert.equal(run.code, 2, run.all);
      assert.match(run.stderr, message);
      assert.equal(run.json().error.refused, true);
      assert.doesNotMatch(run.all, /hunter2|\n\s+at /);
      assert.deepEqual(await bench.target.db(scene.db).listCollections().toArray(), []);
    });
  }
});
