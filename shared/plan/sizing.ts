import { Refusal } from '../errors.js';
import { settingLike } from './limits.js';

const RU_PER_VCORE = 1000;
const DEFAULT_REPLICATION_FACTOR = 3;

/** Where to start with the application's own throughput. */
export interface Sizing {
  vcores: number;
  replicationFactor: number;
  ruPerSecond: number;
}

/** Microsoft's rule of thumb for MongoDB; it has published none for Cassandra. */
export function sizingOf(vcores: number, replicationFactor = DEFAULT_REPLICATION_FACTOR): Sizing {
  if (!(vcores > 0)) throw new Refusal('--vcores: it must be more than 0.');
  if (!Number.isInteger(replicationFactor) || replicationFactor < 1)
    throw new Refusal('--replication-factor: it must be a whole number, 1 or more.');
  const ruPerSecond = settingLike(400, Math.max(400, (RU_PER_VCORE * vcores) / replicationFactor)) as number;
  return { vcores, replicationFactor, ruPerSecond };
}
