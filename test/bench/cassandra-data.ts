import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import { Client } from 'cassandra-driver';
import { startCassandra } from '../../local/servers/cassandra.js';
import { textPool } from './mongo-data.js';

export const COLUMNS = '(device int, at int, payload blob, PRIMARY KEY (device, at))';
export const REPLICATION = "WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}";

export function cqlClient(port: number, localDataCenter = 'datacenter1') {
  return new Client({
    contactPoints: [`127.0.0.1:${port}`],
    localDataCenter,
    socketOptions: { readTimeout: 120_000 },
  });
}

/** One Cassandra of the benchmark's own, which holds both sides under different names. */
export async function openCassandraData() {
  const server = await startCassandra({ heapMb: 2048, optimised: true });
  const client = cqlClient(server.port);
  const pool = Buffer.from(textPool(2 ** 20));
  const digests = new Map<string, object>();

  async function create(keyspace: string) {
    await client.execute(`CREATE KEYSPACE ${keyspace} ${REPLICATION}`);
    await client.execute(`CREATE TABLE ${keyspace}.rows ${COLUMNS}`);
  }

  async function digestOf(keyspace: string) {
    const digest = { rows: 0, sum: 0 };
    for await (const row of await client.execute(`SELECT * FROM ${keyspace}.rows`, [], { prepare: true })) {
      digest.rows++;
      digest.sum += crc32(row.payload, crc32(`${row.device} ${row.at}`));
    }
    return digest;
  }

  return {
    uri: server.uri,
    port: server.port,
    create,
    /** Rows of 500 bytes; `hot` is the share of them under one partition key. */
    async seed(keyspace: string, count: number, hot = 0) {
      await create(keyspace);
      const query = `INSERT INTO ${keyspace}.rows (device, at, payload) VALUES (?, ?, ?)`;
      const rowOf = (index: number) => {
        const start = Math.imul(index, 7919) & (2 ** 19 - 1);
        return {
          query,
          params: [index < count * hot ? -1 : index, index, pool.subarray(start, start + 492)],
        };
      };
      let next = 0;
      const writer = async () => {
        while (next < count) {
          const rows = Array.from({ length: Math.min(8, count - next) }, () => rowOf(next++));
          await client.batch(rows, { prepare: true, logged: false });
        }
      };
      await Promise.all(Array.from({ length: 32 }, writer));
      digests.set(keyspace, await digestOf(keyspace));
      return keyspace;
    },
    /** Checks the copy row by row, and drops it. */
    async judge(keyspace: string, copy: string) {
      assert.deepEqual(await digestOf(copy), digests.get(keyspace), `the copy of ${keyspace} differs`);
      await client.execute(`DROP KEYSPACE ${copy}`);
    },
    async close() {
      await client.shutdown();
      await server.stop();
    },
  };
}

export type CassandraData = Awaited<ReturnType<typeof openCassandraData>>;
