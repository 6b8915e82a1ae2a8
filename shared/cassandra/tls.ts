import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { Side } from '../database/database.js';
import { messageOf, Refusal } from '../errors.js';
import type { CassandraAddress } from './address.js';

/**
 * The driver dials addresses and verifies nothing by default. A certificate must name a host of the connection
 * string, or the address of a node that such a host has told of.
 */
export async function tlsOptions(
  address: CassandraAddress,
  side: Side,
  peers: () => string[],
): Promise<ConnectionOptions> {
  return {
    rejectUnauthorized: true,
    minVersion: 'TLSv1.2',
    servername: address.names.find((name) => !isIP(name)),
    ca: address.ca === undefined ? undefined : await readCa(address.ca, side),
    checkServerIdentity(_host, certificate) {
      const mismatches = [...address.names, ...peers()].map((name) => checkServerIdentity(name, certificate));
      return mismatches.includes(undefined) ? undefined : mismatches[0];
    },
  };
}

async function readCa(ca: string, side: Side): Promise<string> {
  const isPem = (text: string): boolean => text.includes('-----BEGIN CERTIFICATE-----');
  const pem = isPem(ca) ? ca : await readFile(ca, 'utf8').catch(() => '');
  if (isPem(pem)) return pem;
  throw new Refusal(
    `The ca in the ${side}'s connection string must be a readable PEM file, or the PEM text.`,
  );
}

/** Nothing unless TLS is why the connection failed. */
export function tlsRefusal(cause: unknown, address: CassandraAddress, side: Side): Refusal | undefined {
  const code = String((cause as { code?: unknown }).code);
  if (!/CERT|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)) return undefined;
  return new Refusal(
    `The TLS certificate of the ${side} at ${address.hosts.join(', ')} is not trusted: ${messageOf(cause)}. ` +
      'Use a host name that it lists, and for a private CA add ca=FILE to the connection string.',
  );
}
