import type { X509Certificate } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext, type TLSSocket } from 'node:tls';
import type { Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { Refusal } from '../errors.js';
import type { CassandraAddress } from './address.js';
import { chainOf, readCertificates, type Certificates } from './certificates.js';
import { distrust, handshakeFailure, identityRefused, portOf, type Doubt } from './tls-faults.js';
import './tls-hook.js';
import type { GuardedOptions } from './tls-hook.js';

/**
 * The driver dials addresses and verifies nothing by default. A certificate must name a server name, or else a host,
 * of the connection string; or the address of a node that an accepted host has told of.
 */
export async function tlsOptions(
  address: CassandraAddress,
  side: Side,
  peers: () => string[],
): Promise<GuardedOptions> {
  const certificates = await readCertificates(address, side);
  const { trusted, client } = certificates;
  const names = address.serverNames.length > 0 ? address.serverNames : address.names;
  const ownNames = await namesByEndpoint(address, names);
  const servername = names.find((name) => !isIP(name));
  return {
    // Whoever dials with these options, and without the guard, gets Node's own verification.
    rejectUnauthorized: true,
    servername,
    secureContext: createSecureContext({
      minVersion: 'TLSv1.2',
      ca: trusted?.map(String),
      ...client?.options,
    }),
    guard(host, port) {
      const where = `${side} at ${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
      return {
        servername: ownNames.get(`${host} ${port}`) ?? servername,
        refusal(socket) {
          const chain = chainOf(socket);
          const doubt = doubtAbout(socket, chain, address, certificates, [...names, ...peers()]);
          return doubt && distrust(where, doubt, chain[0], names);
        },
        explain: (handshake) => handshakeFailure(where, side, handshake, client?.certificate),
      };
    },
  };
}

/** A pin stands in for the CA, the dates and the name; but a ca or servername that is given beside it must hold too. */
function doubtAbout(
  socket: TLSSocket,
  chain: X509Certificate[],
  { pins, serverNames }: CassandraAddress,
  { trusted, client }: Certificates,
  names: string[],
): Doubt | undefined {
  const [shown] = chain;
  if (!shown) return 'issuer';
  const pinned = pins.includes(shown.fingerprint256);
  if (pins.length > 0 && !pinned) return 'pin';

  const given = trusted?.some(({ raw }) => raw.equals(shown.raw)) ?? false;
  if (!pinned && Date.parse(shown.validTo) < Date.now()) return 'expired';
  if (!pinned && Date.parse(shown.validFrom) > Date.now()) return 'early';
  if (!given && (trusted || !pinned)) {
    if (!socket.authorized) return { code: String(socket.authorizationError) };
    // Node also trusts the CAs that come with a client certificate in PKCS#12.
    if (trusted && client?.options.pfx && !leadsTo(chain, trusted)) return 'issuer';
  }

  if ((pinned || given) && serverNames.length === 0) return undefined;
  const certificate = socket.getPeerCertificate();
  return names.some((name) => !checkServerIdentity(name, certificate)) ? undefined : 'name';
}

function leadsTo([first, ...issuers]: X509Certificate[], trusted: X509Certificate[]): boolean {
  const signed = ({ publicKey }: X509Certificate): boolean => first?.verify(publicKey) ?? false;
  const [next] = issuers;
  return trusted.some(signed) || (next !== undefined && next.ca && signed(next) && leadsTo(issuers, trusted));
}

/** Where each host has a name of its own, that name is the one to send to it. The driver knows only its addresses. */
async function namesByEndpoint(address: CassandraAddress, names: string[]): Promise<Map<string, string>> {
  if (names.length < 2 || names.length !== address.hosts.length) return new Map();
  const entries = address.hosts.map(async (host, at): Promise<[string, string][]> => {
    const name = names[at] ?? '';
    if (isIP(name)) return [];
    const found = await lookup(address.names[at] ?? '', { all: true }).catch(() => []);
    return found.map((each) => [`${each.address} ${portOf(host)}`, name]);
  });
  return new Map((await Promise.all(entries)).flat());
}

/** Nothing unless TLS is why the connection failed. */
export function tlsRefusal(
  cause: unknown,
  address: CassandraAddress,
  side: Side,
): Refusal | Fault | undefined {
  // The guard has put these in the place of the driver's own errors.
  if (cause instanceof Refusal || cause instanceof Fault) return address.tls ? cause : undefined;
  return identityRefused(cause, address, side);
}
