import { randomBytes } from 'node:crypto';
import { startAzurite, type Azurite } from '../../local/servers/azurite.js';

export interface TestAzurite extends Azurite {
  /** Options for `openAzureStore` that no other test uses. They are JSON, so a child process can share them. */
  newStoreOptions(): { connectionString: string; name: string };
}

/** The Azurite named by RANGEFERRY_TEST_AZURITE, or else a new one. Call `stop` in either case. */
export async function testAzurite(): Promise<TestAzurite> {
  const shared = process.env.RANGEFERRY_TEST_AZURITE;
  const azurite = shared ? { connectionString: shared, stop: async () => {} } : await startAzurite();
  return {
    ...azurite,
    newStoreOptions: () => ({
      connectionString: azurite.connectionString,
      name: `test${randomBytes(8).toString('hex')}`,
    }),
  };
}
