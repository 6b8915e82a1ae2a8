// Says why TLS failed, and the way out.
import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { connect } from 'node:tls';
import type { Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { Refusal } from '../errors.js';
import type { CassandraAddress } from './address.js';
import { subjectOf } from './certificates.js';
import type { Handshake } from './tls-hook.js';

const PROBE_TIMEOUT_MS = 2000;
const MOST_NAMES = 10;
const UNKNOWN_ISSUER = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/;

/** What is wrong with a server's certificate. A code is OpenSSL's verdict on its chain. */
export type Doubt = 'pin' | 'name' | 'issuer' | 'expired' | 'early' | { code: string };

export function distrust(
  where: string,
  doubt: Doubt,
  shown: X509Certificate | undefined,
  wanted: string[],
): Refusal {
  const start = `The TLS certificate of the ${where} is not trusted:`;
  if (!shown) return new Refusal(`${start} the server shows none. Give it one.`);
  const names = namesOf(shown);
  const has = names.length > 0 ? `names ${names.slice(0, MOST_NAMES).join(', ')}` : 'names no host';
  const pin = `pin=${shown.fingerprint256}`;
  const orPin = `if this fingerprint is the server's, accept the certificate with ${pin} and no ca or servername`;
  const why = (): string => {
    if (doubt === 'pin')
      return `it matches no pin. It ${has}. Each node's certificate needs a pin; if this fingerprint is a node's, add ${pin}`;
    if (doubt === 'expired') return `it expired on ${dateOf(shown.validTo)}. Renew it; or, ${orPin}`;
    if (doubt === 'early')
      return `it is not valid until ${dateOf(shown.validFrom)}. Check this machine's clock; or, ${orPin}`;
    if (doubt === 'name')
      return (
        `it ${has}, not ${wanted.join(' or ')}. Give a name that it has as servername=NAME; ` +
        `or, ${orPin}. That very certificate as ca=FILE does the same`
      );
    if (doubt !== 'issuer' && !UNKNOWN_ISSUER.test(doubt.code))
      return `its chain fails with ${doubt.code}. Mend the server's chain or the ca; or, ${orPin}`;
    return shown.issuer === shown.subject
      ? `it is self-signed, and ${has}. Give that very certificate as ca=FILE; or, ${orPin}`
      : `it ${has}, and its issuer ${subjectOf(shown, 'issuer')} is unknown. Give that CA, up to its root, as ca=FILE; or, ${orPin}`;
  };
  return new Refusal(`${start} ${why()}.`);
}

/** The common name counts only where there are no alternative host names. */
function namesOf({ subjectAltName = '', subject = '' }: X509Certificate): string[] {
  const listed = [...subjectAltName.matchAll(/(?:^|, )(?:DNS|IP Address):([^,]+)/g)];
  const common = subjectAltName.includes('DNS:') ? [] : [...subject.matchAll(/^CN=(.+)$/gm)];
  return [...common, ...listed].map(([, name = '']) => name);
}

const dateOf = (text: string): string => new Date(text).toISOString();

/** A refused client certificate is a refused sign-in: during a run it is fetched again, as it may have been rotated. */
export function handshakeFailure(
  where: string,
  side: Side,
  { error, certificateAsked, answered }: Handshake,
  ours: X509Certificate | undefined,
): Error | undefined {
  if (answered || error instanceof Refusal) return undefined;
  const { code = '', message, isSocketError } = error as NodeJS.ErrnoException & { isSocketError?: boolean };
  // During a write, Node's code is EPROTO, and OpenSSL's reason is only in the text.
  const reason = `${code.replaceAll('_', ' ')} ${message}`.toLowerCase();
  const alert = /alert ([a-z ]+?)(?= [\da-f]{8,}:|:|$)/m.exec(reason)?.[1];
  const closed = isSocketError === true || code === 'ECONNRESET' || code === 'EPIPE';
  if (certificateAsked && (alert || closed)) {
    const how = alert ? `TLS alert: ${alert}` : 'it asked for one, then closed the connection';
    return new Fault('sign-in', side, `The ${where} ${ours ? refusesOurs(ours, how) : wantsOne(how)}.`);
  }
  if (/wrong version number|packet length too long/.test(reason))
    return new Refusal(
      `The ${where} does not speak TLS on that port. Use its TLS port, or remove the TLS options and set tls=false.`,
    );
  if (/protocol version|unsupported protocol/.test(reason))
    return new Refusal(`The ${where} offers only TLS older than 1.2. Enable TLS 1.2 or 1.3 on it.`);
  if (alert === 'handshake failure' || alert === 'unrecognized name')
    return new Refusal(
      `The ${where} ended the TLS handshake (${alert}): it knows no such server name, or shares no cipher with Node. ` +
        'Check servername, and its cipher_suites.',
    );
  return undefined;
}

function wantsOne(how: string): string {
  return `wants a client certificate (${how}). Add cert= and key= to its connection string: each a file, PEM text or secret:NAME`;
}

function refusesOurs(ours: X509Certificate, how: string): string {
  const start = `refused the client certificate of ${subjectOf(ours)} (${how}).`;
  if (Date.parse(ours.validTo) < Date.now())
    return `${start} It expired on ${dateOf(ours.validTo)}; renew it`;
  if (Date.parse(ours.validFrom) > Date.now())
    return `${start} It is not valid until ${dateOf(ours.validFrom)}`;
  return (
    `${start} The server's truststore must hold its issuer ${subjectOf(ours, 'issuer')}, ` +
    'cert must hold any intermediate CA, and the certificate must allow client authentication'
  );
}

/** The handshake passed, and Cassandra then turned the sign-in down, though it was to go by the certificate. */
export function identityRefused(cause: unknown, address: CassandraAddress, side: Side): Fault | undefined {
  if (address.cert === undefined || !(cause instanceof Error) || cause.name !== 'AuthenticationError')
    return undefined;
  if (address.credentials?.username && !/^(certificate identity|unable to extract)/i.test(cause.message))
    return undefined;
  return new Fault(
    'sign-in',
    side,
    `The ${side} does not take the client certificate as a sign-in. Add a user name and password to its connection string; ` +
      "or, under MutualTlsAuthenticator, give the certificate's identity a role with ADD IDENTITY.",
  );
}

export const portOf = (host: string): number => Number(host.slice(host.lastIndexOf(':') + 1));

/** A TLS port just hangs up on plain text. A handshake, after which nothing is sent, tells that from an outage. */
export async function tlsWanted(address: CassandraAddress, side: Side): Promise<Fault | undefined> {
  if (address.tls) return undefined;
  const speaksTls = address.hosts.map(async (each, at) => {
    const host = address.names[at] ?? '';
    const socket = connect({ host, port: portOf(each), servername: isIP(host) ? undefined : host });
    try {
      await once(
        socket.on('error', () => undefined),
        'secureConnect',
        { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) },
      );
      return true;
    } catch (error) {
      return Boolean(socket.authorizationError) || /alert/i.test(String(error));
    } finally {
      socket.destroy();
    }
  });
  const host = address.hosts[(await Promise.all(speaksTls)).indexOf(true)];
  if (host === undefined) return undefined;
  const message = `The ${side} at ${host} cannot be reached without TLS. Add tls=true to its connection string.`;
  return new Fault('unavailable', side, message);
}
