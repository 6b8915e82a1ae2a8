// One process of pool.ts: runs the schedules that it is sent, one after the other.
import { Ordeal } from './ordeal.js';
import type { Schedule } from './schedule.js';

process.on('disconnect', () => process.exit());
process.on('message', async (schedule: Schedule) => {
  const ordeal = new Ordeal(schedule);
  const failure = await ordeal.run().then(
    () => undefined,
    (error: Error) => [error.stack, ...ordeal.story].join('\n'),
  );
  process.send!({ failure });
});
process.send!({});
