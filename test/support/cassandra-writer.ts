import type { CassandraJudge } from './cassandra-judge.js';
import { Random } from './random.js';
import { keepWriting, type WriterOptions } from './writer.js';

const ROWS_PER_PARTITION = 4;

/** The tables that the writer works on. */
export function writerTables(keyspace: string) {
  return [
    `CREATE TABLE ${keyspace}.events (p int, c int, owner text STATIC, note text, n int, tags set<int>, steps list<int>, PRIMARY KEY (p, c))`,
    `CREATE TABLE ${keyspace}.hits (p int PRIMARY KEY, n counter)`,
    `CREATE TABLE ${keyspace}.links (p int, c int, PRIMARY KEY (p, c))`,
  ];
}

/** The statement that makes the row of `events` with this number. */
export function eventRow(keyspace: string, index: number, using = '') {
  const key = `${Math.floor(index / ROWS_PER_PARTITION)}, ${index % ROWS_PER_PARTITION}`;
  return `INSERT INTO ${keyspace}.events (p, c, note, n, tags, steps) VALUES (${key}, 'row ${index}', ${index}, {1, 2}, [1, 2]) ${using}`;
}

/** An application at work on `writerTables`, whose `events` began with `count` rows. */
export function startCassandraWriter(
  judge: CassandraJudge,
  { keyspace, count, seed, rate }: WriterOptions & { keyspace: string; count: number },
) {
  const random = new Random(seed);
  const events = `${keyspace}.events`;
  let next = count;
  const partition = () => `p = ${random.below(Math.ceil(next / ROWS_PER_PARTITION))}`;
  const row = () => `${partition()} AND c = ${random.below(ROWS_PER_PARTITION)}`;
  const statements: ((turn: number) => string)[] = [
    () => eventRow(keyspace, next++),
    () => eventRow(keyspace, next++, 'USING TTL 90000'),
    (turn) => `UPDATE ${events} SET n = ${turn} WHERE ${row()}`,
    (turn) => `UPDATE ${events} SET steps = steps + [${turn}] WHERE ${row()}`,
    (turn) => `UPDATE ${events} SET tags = tags + {${turn}} WHERE ${row()}`,
    () => `UPDATE ${events} SET tags = tags - {1} WHERE ${row()}`,
    (turn) => `UPDATE ${events} SET owner = 'o${turn}' WHERE ${partition()}`,
    () => `DELETE note FROM ${events} WHERE ${row()}`,
    () => `DELETE FROM ${events} WHERE ${random.below(4) === 0 ? partition() : row()}`,
    () => eventRow(keyspace, next++, 'USING TIMESTAMP 1500000000000000'),
    (turn) =>
      `BEGIN BATCH UPDATE ${events} SET n = ${-turn} WHERE ${row()}; ${eventRow(keyspace, next++)}; APPLY BATCH`,
    () => `UPDATE ${keyspace}.hits SET n = n + ${1 + random.below(5)} WHERE p = ${random.below(10)}`,
    () => `INSERT INTO ${keyspace}.links (p, c) VALUES (${random.below(5)}, ${random.below(5)})`,
    () => `DELETE FROM ${keyspace}.links WHERE p = ${random.below(5)} AND c = ${random.below(5)}`,
  ];
  return keepWriting(rate, (turn) => judge.run(random.pick(statements)(turn)));
}
