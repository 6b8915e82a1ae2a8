import type { Limiter } from './migration.js';

/** Each completes "Limited by ...". */
export const LIMITED_BY: Record<Limiter, string> = {
  provisioned: "the target's RU/s; raise them to go faster",
  budget: "the job's budget",
  throttled: "the target's throttles",
  'hot-partition': 'one hot partition key',
  'record-cap': 'maxRecordsPerSecond',
  source: 'reading the source',
  target: 'how fast the target answers',
  retrying: 'errors from the target, which are being retried',
};
