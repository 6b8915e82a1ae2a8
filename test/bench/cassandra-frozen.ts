import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { startRing } from '../../local/servers/cassandra-ring.js';
import { CassandraJudge } from '../support/cassandra-judge.js';
import type { Bench } from './bench.js';
import { COLUMNS } from './cassandra-data.js';
import { CLI, flags, node } from './processes.js';
import { median, record } from './results.js';

const RF_3 = "WITH replication = {'class': 'NetworkTopologyStrategy', 'west': 3}";
/** By then the others have found the node down. */
const LONG_BEFORE_MS = 30_000;

/** A copy with its verification, while one node of three is frozen, against the same with all three. */
export async function cassandraFrozen(bench: Bench) {
  const data = await bench.cassandra();
  const keyspace = await data.seed('ringed', bench.size(250_000));
  const ring = await startRing();
  const victim = ring.nodes[1];
  const judge = await CassandraJudge.connect(ring.port, {
    host: ring.nodes[0].host,
    consistency: 'LOCAL_QUORUM',
  });
  const lone = await CassandraJudge.connect(data.port);

  async function run(from: string, to: string, into: string) {
    const { seconds, stdout } = await node([
      CLI,
      'run',
      ...flags(from, to, `${keyspace}.*`),
      '--into',
      `${into}.*`,
      '--json',
    ]);
    assert.equal(JSON.parse(stdout).proof.verdict, 'identical');
    return seconds;
  }
  const sides = {
    source: {
      run: () => run(ring.uri, data.uri, 'copied'),
      judge: () => data.judge(keyspace, 'copied'),
    },
    target: {
      run: () => run(data.uri, ring.uri, 'copied'),
      async judge() {
        await lone.assertIdentical(`${keyspace}.rows`, 'copied.rows', { target: judge });
        await judge.run('DROP KEYSPACE copied');
      },
    },
  };

  /** `freezeAt`: in ms from the start of the run. */
  async function timeOf(side: keyof typeof sides, freezeAt?: number) {
    const freezing = freezeAt !== undefined && sleep(Math.max(0, freezeAt)).then(victim.freeze);
    if (freezeAt !== undefined && freezeAt < 0) await sleep(-freezeAt);
    const seconds = await sides[side].run();
    await freezing;
    victim.thaw();
    await ring.whole();
    await sides[side].judge();
    await ring.whole();
    return seconds;
  }

  try {
    await judge.run(`CREATE KEYSPACE ${keyspace} ${RF_3}`, `CREATE TABLE ${keyspace}.rows ${COLUMNS}`);
    await ring.whole();
    await run(data.uri, ring.uri, keyspace);
    for (const side of ['source', 'target'] as const) {
      const times = { usual: [] as number[], 'in the run': [] as number[], 'well before': [] as number[] };
      for (let round = 0; round < bench.repeats; round++) {
        const usual = await timeOf(side);
        times.usual.push(usual);
        times['in the run'].push(await timeOf(side, usual * 400));
        times['well before'].push(await timeOf(side, -LONG_BEFORE_MS));
      }
      const atMost = Math.round(10 * (1.5 * median(times.usual) + 15)) / 10;
      record(`Ring as ${side}: usual time`, times.usual, { unit: 's' });
      for (const when of ['in the run', 'well before'] as const)
        record(`Ring as ${side}: a node frozen ${when}`, times[when], { unit: 's', atMost });
    }
  } finally {
    judge.close();
    lone.close();
    await ring.stop();
  }
}
