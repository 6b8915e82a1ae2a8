import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after } from 'node:test';
import { kind } from '../../../shared/cassandra/kind.js';
import type {
  Connection,
  DatasetAccess,
  RawRecord,
  Side,
  Verdict,
} from '../../../shared/database/database.js';
import { parseName } from '../../../shared/database/names.js';
import { jobSchema, type DatasetSettings, type JobInput } from '../../../shared/job/schema.js';
import { CassandraJudge } from '../../support/cassandra-judge.js';
import { testCassandra } from '../../support/cassandra.js';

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

export function jobOf(changes: Partial<JobInput> = {}) {
  const ends = { source: { secret: 'source' }, target: { secret: 'target' } };
  return jobSchema.parse({ name: 'test', ...ends, datasets: [{ from: 'a.b' }], ...changes });
}

export function connect(source: string, target: string, job: Partial<JobInput> = {}) {
  return kind.connect({
    source,
    target,
    job: jobOf(job),
    entraToken: () => assert.fail('No token is needed'),
  });
}

/** Inspects a dataset and opens it from what JSON keeps of the inspection, as the engine does. */
export async function open(
  connection: Connection,
  from: string,
  to: string,
  settings: Partial<DatasetSettings> = {},
  job: Partial<JobInput> = {},
) {
  const selected = { from: parseName(from), to: parseName(to), settings: { from, ...settings } };
  const inspection = await connection.inspect(selected, jobOf(job));
  const dataset = JSON.parse(JSON.stringify({ id: 0, ...selected, ...inspection }));
  return { inspection, access: connection.open(dataset, jobOf(job)) };
}

/** Every page is read by a new reader, from the cursor of the one before. */
export async function readAll(
  access: DatasetAccess,
  side: Side,
  { ranges = 3, page = 50, keysOnly = false } = {},
) {
  const records: RawRecord[] = [];
  for (const bounds of await access.split(side, ranges)) {
    for (let cursor: string | undefined, last = false; !last;) {
      const next = await access.reader({ side, bounds, cursor, keysOnly }).next(page);
      records.push(...next.records);
      ({ cursor, last } = next);
    }
  }
  return records;
}

/** Copies a dataset in the plainest way, and counts the verdicts. */
export async function copy(access: DatasetAccess, { attempt = 1, page = 50 } = {}) {
  await access.prepare();
  const writer = await access.writer({ attempt, sequence: 1 });
  const records = await readAll(access, 'source', { page });
  const verdicts: Verdict[] = [];
  for (let at = 0; at < records.length; at += writer.maxBatch.records) {
    verdicts.push(...(await writer.write(records.slice(at, at + writer.maxBatch.records))).verdicts);
  }
  return tally(verdicts);
}

export function tally(verdicts: Verdict[]) {
  const counts: Partial<Record<Verdict['kind'], number>> = {};
  for (const verdict of verdicts) counts[verdict.kind] = (counts[verdict.kind] ?? 0) + 1;
  return counts;
}

/** Runs the statement that `make` gives for each number below `count`, in unlogged batches. */
export async function fill(judge: CassandraJudge, count: number, make: (index: number) => string) {
  for (let at = 0; at < count; at += 50) {
    const statements = Array.from({ length: Math.min(50, count - at) }, (_, index) => make(at + index));
    await judge.run(`BEGIN UNLOGGED BATCH ${statements.join('; ')}; APPLY BATCH`);
  }
}
