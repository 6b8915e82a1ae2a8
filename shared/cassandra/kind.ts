import type { ConnectRequest, DatabaseKind, Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { Refusal } from '../errors.js';
import { parseAddress, withOption } from './address.js';
import { tlsWanted } from './tls-faults.js';
import { fetchedSecret, MATERIALS, secretIn } from './tls-settings.js';

export const kind: DatabaseKind = {
  parseAddress(connectionString, side) {
    const { hosts, secrets } = parseAddress(connectionString, side);
    return { hosts, secrets };
  },

  async connect(request) {
    const source = await withSecrets(request, 'source');
    const target = await withSecrets(request, 'target');
    // Loaded on demand, so that a command that only reads an address does not pay for the driver.
    const { CassandraConnection } = await import('./connection.js');
    try {
      return await CassandraConnection.open({ ...request, source, target });
    } catch (error) {
      if (!(error instanceof Fault) || error.kind !== 'unavailable') throw error;
      throw (await tlsWanted(parseAddress(request[error.side], error.side), error.side)) ?? error;
    }
  },
};

/** A side's connection string, with the values of the secrets that it names. */
async function withSecrets(request: ConnectRequest, side: Side): Promise<string> {
  let text = request[side];
  const address = parseAddress(text, side);
  for (const option of MATERIALS) {
    const setting = address[option] ?? '';
    if (!secretIn(setting) || !request.secret) continue;
    const name = setting.slice('secret:'.length);
    const fetched = await request.secret(name).catch((error: unknown) => {
      if (!(error instanceof Refusal)) throw error;
      throw new Refusal(`The ${option} in the ${side}'s connection string cannot be read. ${error.message}`);
    });
    text = withOption(text, option, fetchedSecret(name, fetched));
  }
  return text;
}
