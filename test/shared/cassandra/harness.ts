import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after } from 'node:test';
import { kind } from '../../../shared/cassandra/kind.js';
import type { JobInput } from '../../../shared/job/schema.js';
import { CassandraJudge } from '../../support/cassandra-judge.js';
import { testCassandra } from '../../support/cassandra.js';
import { jobOf } from '../../support/database.js';

export { copy, open, readAll, tally } from '../../support/database.js';

export const REPLICATION = "WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}";

/** A server, a judge, and a source keyspace `from`. `to` is a name for its copy. Undone after the file's tests. */
export async function testKeyspace(prefix: string) {
  const server = await testCassandra();
  const judge = await CassandraJudge.connect(server.port);
  const from = `${prefix}_${randomBytes(3).toString('hex')}`;
  await judge.run(`CREATE KEYSPACE "${from}" ${REPLICATION}`);
  const cleanups: (() => unknown)[] = [() => server.stop(), () => judge.close()];
  after(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  });
  const defer = (cleanup: () => unknown) => void cleanups.push(cleanup);
  return { server, judge, from, to: `${from}_copy`, defer };
}

export function connect(source: string, target: string, job: Partial<JobInput> = {}) {
  return kind.connect({
    source,
    target,
    job: jobOf(job),
    entraToken: () => assert.fail('No token is needed'),
  });
}

/** Runs the statement that `make` gives for each number below `count`, in unlogged batches. */
export async function fill(judge: CassandraJudge, count: number, make: (index: number) => string) {
  for (let at = 0; at < count; at += 50) {
    const statements = Array.from({ length: Math.min(50, count - at) }, (_, index) => make(at + index));
    await judge.run(`BEGIN UNLOGGED BATCH ${statements.join('; ')}; APPLY BATCH`);
  }
}
