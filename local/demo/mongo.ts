import { formatCount } from '../../shared/util/format.js';
import { startMongod } from '../servers/mongod.js';
import { startMongoSimulator } from '../simulator/mongo/simulator.js';
import { seedShop } from './shop.js';
import type { Own, Stage } from './stage.js';

export async function setUp(own: Own): Promise<Stage> {
  const source = await own(startMongod({}));
  const simulator = await own(startMongoSimulator({ upstream: (await own(startMongod({}))).uri }));
  await seedShop(source.uri);
  return {
    arguments: ['--from', source.uri, '--to', simulator.uri, '--include', 'shop.*', '--throughput', '2000'],
    observed() {
      const { ru, records } = simulator.stats();
      return `charged ${formatCount(ru)} RU, and throttled ${formatCount(records.throttled)} of ${formatCount(records.attempted)} writes`;
    },
  };
}
