import { formatCount } from '../../shared/util/format.js';
import { startCassandra } from '../servers/cassandra.js';
import { startCassandraSimulator } from '../simulator/cassandra/simulator.js';
import type { Own, Stage } from './stage.js';
import { seedTelemetry } from './telemetry.js';

export async function setUp(own: Own): Promise<Stage> {
  const source = await own(startCassandra());
  const credentials = { username: 'demo', password: 'not-a-secret' };
  const simulator = await own(startCassandraSimulator({ upstream: source.uri, tls: true, credentials }));
  await seedTelemetry(source.uri);
  // One Cassandra stores both sides, so the copy needs another name.
  const selection = ['--include', 'telemetry.*', '--into', 'telemetry_copy.*'];
  return {
    arguments: ['--from', source.uri, '--to', simulator.uri, ...selection, '--throughput', '2000'],
    observed() {
      const { writeRu, readRu, writes } = simulator.stats();
      const ru = writeRu + readRu;
      return `charged ${formatCount(ru)} RU, and throttled ${formatCount(writes.throttled)} of ${formatCount(writes.attempted)} writes`;
    },
  };
}
