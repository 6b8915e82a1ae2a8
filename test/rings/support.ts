import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { after, type TestContext } from 'node:test';
import { startRing, type RingOptions } from '../../local/servers/cassandra-ring.js';
import { SUPERUSER } from '../../local/servers/cassandra.js';
import { parseAddress } from '../../shared/cassandra/address.js';
import { Server } from '../../shared/cassandra/server.js';
import { fill } from '../shared/cassandra/harness.js';
import { CassandraJudge, type JudgeOptions } from '../support/cassandra-judge.js';
import { testCassandra } from '../support/cassandra.js';

export const inCenters = (factors: Record<string, number>) =>
  JSON.stringify({ class: 'NetworkTopologyStrategy', ...factors }).replaceAll('"', "'");
export const simply = (factor: number) => `{'class': 'SimpleStrategy', 'replication_factor': ${factor}}`;

export const freshName = () => `ring_${randomBytes(4).toString('hex')}`;
export const jobOf = (from: string, to = from) => ({ datasets: [{ from: `${from}.*`, to: `${to}.*` }] });

/** A ring, and a lone node as the other side. Both clusters have one name, as when neither was given any. */
export async function ringBench(options: RingOptions = {}) {
  const lone = await testCassandra();
  const loneJudge = await CassandraJudge.connect(lone.port);
  const [[name]] = await loneJudge.query('SELECT cluster_name FROM system.local');
  const ring = await startRing({ ...options, settings: { cluster_name: String(name), ...options.settings } });
  const judges = [loneJudge];
  after(async () => {
    for (const judge of judges) judge.close();
    await Promise.all([ring.stop(), lone.stop()]);
  });
  const credentials = options.passwords ? SUPERUSER : undefined;
  async function judgeAt(node: number, consistency: JudgeOptions['consistency']) {
    judges.push(
      await CassandraJudge.connect(ring.port, { host: ring.nodes[node].host, consistency, credentials }),
    );
    return judges.at(-1)!;
  }
  /** On the first node, which no test stops for good. It writes to every replica. */
  const judge = await judgeAt(0, 'ALL');
  const endpoint = (node: number) => `${ring.nodes[node].host}:${ring.port}`;
  const user = credentials ? `${credentials.username}:${credentials.password}@` : '';
  return {
    ring,
    lone,
    judge,
    loneJudge,
    judgeAt,
    endpoint,
    uriOf: (nodes: number[], query = '') => `cassandra://${user}${nodes.map(endpoint).join(',')}${query}`,
    /** Statements that change the ring's schema, and the wait until every node has it. */
    async define(...statements: string[]) {
      await judge.run(...statements);
      await ring.whole();
    },
  };
}

export const tableIn = (keyspace: string, replication: string) => [
  `CREATE KEYSPACE ${keyspace} WITH replication = ${replication}`,
  `CREATE TABLE ${keyspace}.t (id int, at int, v text, PRIMARY KEY (id, at))`,
];

/** One row in each of `count` partitions. */
export function addRows(judge: CassandraJudge, keyspace: string, count: number, at = 0) {
  return fill(judge, count, (id) => `INSERT INTO ${keyspace}.t (id, at, v) VALUES (${id}, ${at}, 'v${id}')`);
}

export async function serverAt(t: TestContext, uri: string, side: 'source' | 'target' = 'source') {
  const server = await Server.connect(parseAddress(uri, side), side);
  t.after(() => server.close());
  return server;
}

/** Forwards a port on loopback, as `ssh -L` does. Without `to`, it accepts connections and never answers. */
export async function tunnel(t: TestContext, to: string | undefined, at = { host: '127.0.0.1', port: 0 }) {
  const sockets = new Set<Socket>();
  const cut = () => sockets.forEach((socket) => socket.destroy());
  const keep = (socket: Socket, other?: Socket) => {
    sockets.add(socket.setNoDelay());
    socket.on('error', () => socket.destroy());
    socket.on('close', () => sockets.delete(socket) && other?.destroy());
  };
  const seen = { connections: 0, sent: '' };
  const server = createServer((near) => {
    seen.connections++;
    const [host, port] = to?.split(':') ?? [];
    const far = to === undefined ? undefined : connect(Number(port), host);
    keep(near, far);
    near.on('data', (chunk) => (seen.sent += chunk.toString('latin1')));
    if (far) keep(near.pipe(far), near);
    far?.pipe(near);
  }).listen(at.port, at.host);
  await once(server, 'listening');
  t.after(() => {
    server.close();
    cut();
  });
  const { port } = server.address() as AddressInfo;
  return {
    port,
    endpoint: `${at.host}:${port}`,
    seen,
    /** Breaks its connections, and leads the next ones elsewhere. */
    leadTo(other: string) {
      to = other;
      seen.sent = '';
      cut();
    },
  };
}

/** The text names this node of the ring, and no other. */
export function assertNamesOnly(text: string, host: string) {
  assert.deepEqual([...new Set(text.match(/127\.0\.0\.1[1-4]\b/g))], [host], text);
}
