// Adds one to a counter `times` times, and prints a dot for each. It waits for its input to end before it opens the store.
import { writeSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { openSqliteStore } from '../../../shared/store/sqlite-store.js';

const [folder, times] = process.argv.slice(2);
writeSync(1, '!');
await text(process.stdin);
const store = openSqliteStore(folder);
await store.create('p', 'count', 0);
for (let added = 0; added < Number(times);) {
  const { value, version } = (await store.get<number>('p', 'count'))!;
  if (!(await store.replace('p', 'count', value + 1, version))) continue;
  added++;
  writeSync(1, '.');
}
await store.close();
