import { MongoClient, type MongoClientOptions } from 'mongodb';
import type { ConnectRequest, Side } from '../database/database.js';
import type { MongoAddress } from './address.js';
import { faultOf } from './faults.js';

const ENTRA_SCOPE = 'https://ossrdbms-aad.database.windows.net/.default';

/** Each gives way to the same option in the connection string. */
const DEFAULTS = {
  appName: 'rangeferry',
  serverSelectionTimeoutMS: 8000,
  connectTimeoutMS: 8000,
  // Past Cosmos DB's own limit of 60 s, so that its answer is heard.
  socketTimeoutMS: 120_000,
  // Azure's load balancer silently drops a connection after four idle minutes.
  maxIdleTimeMS: 120_000,
  serverMonitoringMode: 'poll',
} satisfies MongoClientOptions;

/** Sign-in to DocumentDB (vCore) with the app's or the developer's Entra identity. */
export function entraOptions(entraToken: ConnectRequest['entraToken']): MongoClientOptions {
  return {
    authMechanism: 'MONGODB-OIDC',
    authMechanismProperties: {
      // The driver sends a token only to hosts on this list, and its own list leaves Azure out.
      ALLOWED_HOSTS: ['*.mongocluster.cosmos.azure.com', 'localhost', '127.0.0.1'],
      OIDC_CALLBACK: async () => {
        const { token, expiresOnTimestamp } = await entraToken(ENTRA_SCOPE);
        return { accessToken: token, expiresInSeconds: Math.floor((expiresOnTimestamp - Date.now()) / 1000) };
      },
    },
  };
}

export async function openClient(
  address: MongoAddress,
  side: Side,
  options: MongoClientOptions,
): Promise<MongoClient> {
  const defaults = Object.entries(DEFAULTS).filter(([name]) => !address.optionNames.has(name.toLowerCase()));
  let client: MongoClient | undefined;
  try {
    // Cosmos DB refuses retryable writes, and the engine repeats what needs repeating.
    client = new MongoClient(address.uri, {
      ...Object.fromEntries(defaults),
      retryWrites: false,
      ...options,
    });
    return await client.connect();
  } catch (error) {
    await client?.close();
    throw faultOf(error, side, address.hosts);
  }
}
