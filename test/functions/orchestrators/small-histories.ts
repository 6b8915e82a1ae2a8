import assert from 'node:assert/strict';
import type { Episode } from '../../../local/host/host.js';
import { migrate } from '../../support/app.js';
import { assertLedger, type MongoBench, numbered } from '../../support/mongo-judge.js';

export async function assertSmallHistories(bench: MongoBench, ranges: number) {
  const count = 2.4 * ranges;
  const { db, assertCopied } = await bench.scene({ items: numbered(count, (i) => ({ _id: `key-${i}` })) });
  const most = { events: 0, bytes: 0, activities: 0 };
  const onEpisode = ({ history }: Episode) => {
    const text = JSON.stringify(history);
    most.events = Math.max(most.events, history.length);
    most.bytes = Math.max(most.bytes, text.length);
    if (text.includes('key-')) most.bytes = Infinity;
  };
  const runActivity = (name: string, _input: unknown, runHere: () => Promise<unknown>) => {
    if (name === 'copyRange') most.activities++;
    return runHere();
  };
  const job = { datasets: [{ from: `${db}.items`, ranges }], verify: 'off' as const };
  const { report } = await migrate(bench.servers, job, { host: { onEpisode, runActivity } });
  assertLedger(report, { read: count, written: count });
  assert.ok(most.activities >= ranges, `${most.activities} activities`);
  assert.ok(most.events <= 120 && most.bytes <= 30_000, JSON.stringify(most));
  await assertCopied('items');
}
