import type { DatabaseKind } from '../database/database.js';
import { parseAddress } from './address.js';

export const kind: DatabaseKind = {
  parseAddress(connectionString, side) {
    const { hosts, secrets } = parseAddress(connectionString, side);
    return { hosts, secrets };
  },
  // Loaded on demand, so that a command that only reads an address does not pay for the driver.
  connect: async (request) => (await import('./connection.js')).CassandraConnection.open(request),
};
