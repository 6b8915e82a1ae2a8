// The least that can copy the benchmark's table: cells as bytes, no pacing, no checkpoint, no ledger.
// node bare-cassandra.js PORT SOURCE_KEYSPACE TARGET_KEYSPACE ROWS_PER_WRITE
import { Client } from 'cassandra-driver';

const [port, from, to, perWrite] = process.argv.slice(2);
const rowsPerWrite = Number(perWrite);
const client = new Client({
  contactPoints: [`127.0.0.1:${port}`],
  localDataCenter: 'datacenter1',
  encoding: { copyBuffer: false },
});
const select = `SELECT intAsBlob(device) AS a, intAsBlob(at) AS b, payload FROM ${from}.rows`;
const query = `INSERT INTO ${to}.rows (device, at, payload) VALUES (?, ?, ?)`;
const read = (pageState) => client.execute(select, [], { prepare: true, fetchSize: 5000, pageState });

for (let next = read(); next;) {
  const { rows, pageState } = await next;
  next = pageState && read(pageState);
  let taken = 0;
  const writer = async () => {
    while (taken < rows.length) {
      const some = rows
        .slice(taken, (taken += rowsPerWrite))
        .map((row) => ({ query, params: [row.a, row.b, row.payload] }));
      if (rowsPerWrite === 1) await client.execute(query, some[0].params, { prepare: true });
      else await client.batch(some, { prepare: true, logged: false });
    }
  };
  await Promise.all(Array.from({ length: 256 / rowsPerWrite }, writer));
}
await client.shutdown();
