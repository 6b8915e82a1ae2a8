// One ring serves all of these, in this order: the last ones freeze a node of it.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { freePort } from '../../local/servers/free-port.js';
import { COPY_RANGE } from '../../shared/copy/steps.js';
import { connect } from '../shared/cassandra/harness.js';
import { migrate, testJob } from '../support/app.js';
import { until } from '../support/cli.js';
import { midway } from '../support/midway.js';
import { messageOf, planOf } from '../support/plan.js';
import { assertExit, assertProof, provingApp } from '../support/proof.js';
import {
  addRows,
  assertNamesOnly,
  freshName,
  inCenters,
  jobOf,
  ringBench,
  serverAt,
  simply,
  tableIn,
  tunnel,
} from './support.js';

const { ring, lone, judge, loneJudge, judgeAt, endpoint, uriOf, define } = await ringBench({
  secondCenter: true,
});
const EAST = 3;
const ROWS = 1500;
const [both, unbuilt, westOnly, pairs, spread, spreadWide, away] = Array.from({ length: 7 }, freshName);
await define(
  ...tableIn(both, inCenters({ west: 3, east: 1 })),
  ...tableIn(unbuilt, inCenters({ west: 3 })),
  ...tableIn(westOnly, inCenters({ west: 3 })),
  ...tableIn(pairs, inCenters({ west: 2 })),
  ...tableIn(spread, simply(1)),
  ...tableIn(spreadWide, simply(3)),
);
for (const keyspace of [unbuilt, pairs, spread, spreadWide, both]) await addRows(judge, keyspace, 200);
await addRows(judge, westOnly, ROWS);
await define(`ALTER KEYSPACE ${unbuilt} WITH replication = ${inCenters({ west: 3, east: 1 })}`);
await loneJudge.run(...tableIn(away, simply(1)));
await addRows(loneJudge, away, ROWS);

const [west, east] = [await judgeAt(0, 'LOCAL_QUORUM'), await judgeAt(EAST, 'LOCAL_ONE')];
const from = (source: string) => ({ source, target: lone.uri });
const blockers = ({ findings }: Awaited<ReturnType<typeof planOf>>) =>
  findings.filter(({ severity }) => severity === 'blocker').map(({ code }) => code);

describe('two data centers', () => {
  const refused = (side: string) => ({
    name: 'Refusal',
    message: new RegExp(`${side}.*"east", "west".*dc=`),
  });

  test('hosts of both are refused without dc=, on either side and in any order', async () => {
    for (const uri of [uriOf([0, EAST]), uriOf([EAST, 1, 2])]) {
      await assert.rejects(
        connect(uri, lone.uri).then((made) => made.close()),
        refused('source'),
      );
      await assert.rejects(
        connect(lone.uri, uri).then((made) => made.close()),
        refused('target'),
      );
    }
  });

  test('a host that cannot be reached, and that the ring does not know, may be in either', async () => {
    const uri = `cassandra://127.0.0.1:${await freePort()},${endpoint(0)}`;
    await assert.rejects(
      connect(uri, lone.uri).then((made) => made.close()),
      /cannot be reached.*"east", "west".*dc=/,
    );
    await (await connect(`${uri}?dc=west`, lone.uri)).close();
  });

  test('hosts of one center use that one, dc= reaches another, and the proof says which', async () => {
    for (const [uri, center] of [
      [uriOf([EAST]), 'east'],
      [uriOf([EAST], '?dc=west'), 'west'],
    ]) {
      const to = freshName();
      const { report } = await migrate(from(uri), jobOf(both, to));
      assertProof(report.proof, 'identical');
      assert.match(report.proof!.source, new RegExp(`data center ${center}`));
      await judge.assertIdentical(`${both}.t`, `${to}.t`, { target: loneJudge });
    }
  });

  test('a center that was never rebuilt is a blocker, though it has the newest row of each partition', async () => {
    await addRows(judge, unbuilt, 200, -1);
    const { report } = await migrate(from(uriOf([EAST], '?dc=east')), jobOf(unbuilt));
    assert.notEqual(exitCodeOf(report), 0);
    assert.match(report.error!.message, /incomplete-center.*"east" lacks.*dc=west.*nodetool rebuild/);
    assert.equal(await east.count(`${unbuilt}.t`), 200, 'the sample made the servers repair');
    assert.deepEqual(blockers(await planOf(from(ring.uri), jobOf(unbuilt))), []);
  });

  test('a migration whose address comes to lead to the other center leaves the target as it is', async (t) => {
    const [path, to] = [await tunnel(t, endpoint(0)), freshName()];
    const app = await provingApp(t, from(`cassandra://${path.endpoint}?hosts=listed`));
    await app.start({ ...jobOf(unbuilt, to) });
    await app.pause();
    path.leadTo(endpoint(EAST));
    await app.operations.start(testJob({ mode: 'online', ...jobOf(unbuilt, to) }));
    const report = await app.reaches('it stops', ({ state }) => state === 'failed');
    assert.match(report.error!.message, /began with the data center "west".*"east".*dc=west/);
    await west.assertIdentical(`${unbuilt}.t`, `${to}.t`, { target: loneJudge });
  });
});

describe('too few replicas', () => {
  test('a center without any is a blocker that names the table and both ways out', async () => {
    const plan = await planOf(from(uriOf([EAST])), { ...jobOf(westOnly), mode: 'online' });
    assert.deepEqual(blockers(plan), ['no-replicas']);
    assert.match(
      messageOf(plan, 'no-replicas'),
      RegExp(`"east".*${westOnly}.t.*dc=.*"west".*source.consistency`),
    );
    const source = { secret: 'source', consistency: 'QUORUM' } as const;
    assert.deepEqual(blockers(await planOf(from(uriOf([EAST])), { ...jobOf(westOnly), source })), []);
  });

  test('so is one of the target', async () => {
    const plan = await planOf(
      { source: lone.uri, target: uriOf([EAST]) },
      { ...jobOf(away, westOnly), onConflict: 'replace' },
    );
    assert.match(
      messageOf(plan, 'no-replicas'),
      RegExp(`target.*"east".*${westOnly}.t.*dc=.*ALTER KEYSPACE`),
    );
  });

  test('SimpleStrategy is a blocker only where it leaves the center short, and the advice works', async () => {
    assert.deepEqual(blockers(await planOf(from(ring.uri), jobOf(spreadWide))), []);
    const plan = await planOf(from(ring.uri), jobOf(spread));
    assert.match(
      messageOf(plan, 'no-replicas'),
      RegExp(`${spread}.t.*SimpleStrategy.*source.consistency to QUORUM`),
    );
    const source = { secret: 'source', consistency: 'QUORUM' } as const;
    assertExit((await migrate(from(ring.uri), { ...jobOf(spread), source })).report, 0);
    await judge.assertIdentical(`${spread}.t`, `${spread}.t`, { target: loneJudge });
  });
});

describe('tunnels', () => {
  const loneEndpoint = `127.0.0.1:${lone.port}`;
  const atPeer = (node: number, port: number) => ({ host: ring.nodes[node].host, port });

  test("peers' addresses that lead to the target, a cluster of the same name, get no request", async (t) => {
    const path = await tunnel(t, endpoint(0));
    const strays = await Promise.all([1, 2].map((node) => tunnel(t, loneEndpoint, atPeer(node, path.port))));
    await loneJudge.run(...tableIn(spreadWide, simply(1)));
    const { report } = await migrate(from(`cassandra://${path.endpoint}`), jobOf(spreadWide));
    await judge.assertIdentical(`${spreadWide}.t`, `${spreadWide}.t`, { target: loneJudge });
    assertProof(report.proof, 'identical');
    for (const { seen } of strays) assert.ok(seen.connections > 0 && !seen.sent.includes(spreadWide));
  });

  test('a node is checked again when its connection is made anew', async (t) => {
    const path = await tunnel(t, endpoint(0));
    const peer = await tunnel(t, endpoint(1), atPeer(1, path.port));
    const server = await serverAt(t, `cassandra://${path.endpoint}`);
    const ids = async () => {
      const asks = Array.from({ length: 6 }, () =>
        server.describe<{ host_id: object }>('SELECT host_id FROM system.local'),
      );
      return new Set((await Promise.all(asks)).map(([row]) => String(row.host_id)));
    };
    assert.equal((await ids()).size, 2);
    peer.leadTo(loneEndpoint);
    await until('the peer is dialled again', () => peer.seen.sent.includes('system.'));
    await sleep(300);
    assert.equal((await ids()).size, 1);
    path.leadTo(loneEndpoint);
    await assert.rejects(ids(), { name: 'Refusal', message: /leads to a node of another cluster/ });
  });

  test('hosts of two clusters are refused', async () => {
    const mixed = connect(`cassandra://${endpoint(0)},${loneEndpoint}?dc=west`, lone.uri);
    await assert.rejects(
      mixed.then((made) => made.close()),
      { name: 'Refusal', message: /two different clusters/ },
    );
  });

  test('hosts=listed dials the given ports alone, also after they break', async (t) => {
    const paths = [await tunnel(t, endpoint(0)), await tunnel(t, endpoint(1))];
    const peers = await Promise.all(
      [0, 1, 2, EAST].map((node) => tunnel(t, endpoint(node), atPeer(node, paths[1].port))),
    );
    const to = freshName();
    const { options, happened } = midway({
      [COPY_RANGE]: async () => paths.forEach((path, node) => path.leadTo(endpoint(node))),
    });
    const uri = `cassandra://${paths.map((path) => path.endpoint).join(',')}?hosts=listed`;
    const { report } = await migrate(from(uri), { ...jobOf(both, to), maxRecordsPerSecond: 200 }, options);
    await happened();
    // No host of the other center is listed, so nothing shows that this one is complete.
    assertProof(report.proof, 'qualified', { source: 'skipped' });
    await judge.assertIdentical(`${both}.t`, `${to}.t`, { target: loneJudge });
    assert.deepEqual(
      peers.map(({ seen }) => seen.connections),
      [0, 0, 0, 0],
    );
    assert.ok(paths.every(({ seen }) => seen.sent.length > 0));
  });
});

describe('a frozen node', () => {
  const frozen = ring.nodes[1];

  test('of the source, in the middle of a copy, is gone round and named', async (t) => {
    const watcher = await serverAt(t, ring.uri);
    const { options, happened } = midway({ [COPY_RANGE]: async () => frozen.freeze() });
    const to = freshName();
    const job = { ...jobOf(westOnly, to), maxRecordsPerSecond: 1000, giveUpAfterSeconds: 80 };
    const { report, logs } = await migrate(from(ring.uri), job, options);
    await happened();
    assertProof(report.proof, 'identical');
    await west.assertIdentical(`${westOnly}.t`, `${to}.t`, { target: loneJudge });
    assert.deepEqual(watcher.absentNodes, [endpoint(1)]);
    assertNamesOnly(logs.join('\n'), frozen.host);
  });

  test('is no reason to draw a center, and is named when replicas are too few', async (t) => {
    frozen.freeze();
    const mixed = connect(uriOf([1, EAST]), lone.uri).then((made) => made.close());
    const [server] = await Promise.all([serverAt(t, ring.uri), assert.rejects(mixed, /"east", "west".*dc=/)]);
    const all = { query: `SELECT id FROM "${pairs}"."t"`, params: [] };
    let message = '';
    await until('the ring finds it down', () =>
      server.read(all, 1000).then(
        () => false,
        (error) => (message = error.message).includes('alive'),
      ),
    );
    assert.match(message, RegExp(`${pairs}.t.*"west".*dc=.*source.consistency`));
    assertNamesOnly(message, frozen.host);
  });
});
