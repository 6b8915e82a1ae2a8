import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { startServerProcess } from './child.js';
import { freePort, onFreePort } from './free-port.js';
import { PrerequisiteError } from './tools.js';

export interface Azurite {
  connectionString: string;
  /** Ends the server. Its data is in memory, and goes with it. */
  stop(): Promise<void>;
}

const HOST = '127.0.0.1';
const ACCOUNT = 'rangeferry';

/** Starts a throwaway Azure Storage emulator on loopback, with a key of its own. */
export function startAzurite(): Promise<Azurite> {
  return onFreePort(startOn);
}

async function startOn(blobPort: number): Promise<Azurite> {
  const key = randomBytes(32).toString('base64');
  const tablePort = await freePort();
  const server = await startServerProcess({
    name: 'Azurite',
    command: process.execPath,
    args: [
      azuriteScript(),
      ...['--blobHost', HOST, '--blobPort', String(blobPort)],
      ...['--tableHost', HOST, '--tablePort', String(tablePort)],
      ...['--queueHost', HOST, '--queuePort', '0'],
      ...['--disableTelemetry', '--skipApiVersionCheck', '--inMemoryPersistence', '--silent'],
    ],
    env: { ...process.env, AZURITE_ACCOUNTS: `${ACCOUNT}:${key}` },
    ready: /Table service is successfully listening/,
  });
  const connectionString = [
    'DefaultEndpointsProtocol=http',
    `AccountName=${ACCOUNT}`,
    `AccountKey=${key}`,
    `BlobEndpoint=http://${HOST}:${blobPort}/${ACCOUNT}`,
    `TableEndpoint=http://${HOST}:${tablePort}/${ACCOUNT}`,
  ].join(';');
  return { connectionString, stop: () => server.stop() };
}

function azuriteScript(): string {
  try {
    return createRequire(import.meta.url).resolve('azurite/dist/src/azurite.js');
  } catch {
    throw new PrerequisiteError('Azurite is not installed. Run `npm ci` in a checkout of rangeferry.');
  }
}
