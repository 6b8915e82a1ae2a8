// One process of pool.ts: runs the schedules that it is sent, one after the other.
import { setTimeout as sleep } from 'node:timers/promises';
import { OnlineOrdeal } from './online-ordeal.js';
import { Ordeal } from './ordeal.js';
import type { Order } from './pool.js';

process.on('disconnect', () => process.exit());
process.on('message', async ({ schedule, limitMs }: Order) => {
  let onBreach!: (error: Error) => void;
  const breached = new Promise<never>((_, reject) => (onBreach = reject));
  const ordeal = schedule.online ? new OnlineOrdeal(schedule) : new Ordeal(schedule, onBreach);
  const cause = await Promise.race([
    Promise.race([ordeal.run(), breached]).catch((error: Error) => error.stack ?? String(error)),
    sleep(limitMs, `It has not ended after ${limitMs / 1000} s.`, { ref: false }),
  ]);
  process.send!({ failure: cause && [cause, ...ordeal.evidence()].join('\n') });
});
process.send!({});
