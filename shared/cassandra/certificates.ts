// Reads the ca, cert and key of a connection string. No message repeats any of their content, or OpenSSL's words on it.
import { createPrivateKey, X509Certificate, type KeyObject } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { duplexPair } from 'node:stream';
import { connect, createSecureContext, TLSSocket, type SecureContextOptions } from 'node:tls';
import type { Side } from '../database/database.js';
import { Refusal } from '../errors.js';
import { isInline, secretIn, type Material, type TlsSettings } from './tls-settings.js';

export interface Certificates {
  /** Absent where Node's own CAs are trusted. */
  trusted?: X509Certificate[];
  client?: { certificate: X509Certificate; options: SecureContextOptions };
}

interface Content {
  /** PEM blocks, or else none and the bytes of a DER certificate or of PKCS#12. */
  blocks: { label: string; pem: string }[];
  bytes: Buffer;
  refuse: (problem: string) => never;
}

const FORMS = 'It must be a readable PEM file or PKCS#12 file, the PEM text, or secret:NAME';
const GIVE_PASSPHRASE = 'is encrypted. Add passphrase=secret:NAME, or the passphrase itself';
const WRONG_PASSPHRASE =
  'does not open with the passphrase. Correct it; in a cassandra:// string, write % as %25 and & as %26';

export async function readCertificates(settings: TlsSettings, side: Side): Promise<Certificates> {
  const passphrase = secretIn(settings.passphrase ?? '')?.value ?? settings.passphrase;
  const read = async (option: Material): Promise<Content | undefined> => {
    const setting = settings[option];
    return setting === undefined ? undefined : readContent(setting, option, side);
  };
  const [ca, cert, key] = [await read('ca'), await read('cert'), await read('key')];
  return {
    trusted: ca && (certificatesIn(ca) ?? (await openPkcs12(ca, passphrase)).chain),
    client: cert && (await readClient(cert, key, passphrase)),
  };
}

async function readContent(setting: string, option: Material, side: Side): Promise<Content> {
  const secret = secretIn(setting);
  const text = secret ? (secret.value ?? '') : isInline(setting) ? setting : undefined;
  // Only what ends like a file's name is shown: anything else may be a mangled key.
  const path = text === undefined && /^.{1,250}\.\w{2,8}$/.test(setting) ? ` (${setting})` : '';
  const refuse = (problem: string): never => {
    const place = secret ? ` (the secret "${secret.name}")` : path;
    throw new Refusal(`The ${option}${place} in the ${side}'s connection string ${problem}.`);
  };
  let bytes =
    text === undefined
      ? await readFile(setting).catch(({ code }: NodeJS.ErrnoException) =>
          refuse(
            `${code === 'ENOENT' ? 'is no file on this machine' : `cannot be read (${code})`}. ${FORMS}`,
          ),
        )
      : Buffer.from(text);
  if (/^[\w+/=\s]+$/.test(bytes.toString('latin1'))) bytes = Buffer.from(bytes.toString(), 'base64');
  return { blocks: pemBlocks(bytes.toString()), bytes, refuse };
}

/** Also where a shell or a portal's text box has turned the line breaks into spaces or `\n`. */
function pemBlocks(text: string): Content['blocks'] {
  const found = text.replace(/\\[rn]/g, '\n').matchAll(/-----BEGIN ([A-Z\d ]+)-----(.*?)-----END \1-----/gs);
  return [...found].map(([, label = '', body = '']) => {
    const [, cipher, data = body] = /DEK-Info: *(\S+)(.*)/s.exec(body) ?? [];
    const head = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n` : '';
    const lines = data.replace(/\s/g, '').replace(/.{1,64}/g, '$&\n');
    return { label, pem: `-----BEGIN ${label}-----\n${head}${lines}-----END ${label}-----\n` };
  });
}

/** Nothing where the content may be PKCS#12. */
function certificatesIn({ blocks, bytes, refuse }: Content): X509Certificate[] | undefined {
  const pems = blocks.filter(({ label }) => label.endsWith('CERTIFICATE')).map(({ pem }) => pem);
  const certificates = (blocks.length > 0 ? pems : [bytes]).flatMap((each) => {
    try {
      return [new X509Certificate(each)];
    } catch {
      return [];
    }
  });
  if (certificates.length > 0) return certificates;
  return blocks.length > 0 ? refuse('holds no certificate, or a damaged one') : undefined;
}

async function readClient(
  cert: Content,
  key: Content | undefined,
  passphrase: string | undefined,
): Promise<Certificates['client']> {
  const certificates = certificatesIn(cert);
  if (!certificates) {
    const { chain, options } = await openPkcs12(cert, passphrase);
    if (key && !key.bytes.equals(cert.bytes)) cert.refuse('is PKCS#12, which holds its own key. Remove key');
    return { certificate: chain[0] ?? cert.refuse('holds no certificate'), options };
  }
  const privateKey =
    keyIn(key ?? cert, passphrase) ??
    key?.refuse('holds no PEM private key. Give PKCS#12 as cert, without key') ??
    cert.refuse('holds no private key. Add key=, or in Key Vault use a certificate whose key is exportable');
  const certificate =
    certificates.find((each) => each.checkPrivateKey(privateKey)) ??
    (key ?? cert).refuse(
      `holds a private key that does not fit the certificate of ${subjectOf(certificates[0])}. ` +
        'Give the key that this certificate was issued for',
    );
  const options = {
    cert: [certificate, ...certificates.filter((each) => each !== certificate)].join(''),
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
  const problem = problemWith(options);
  if (problem)
    cert.refuse(`is too weak for TLS, or of a kind that it cannot use (${problem.code}). Issue a new one`);
  return { certificate, options };
}

function keyIn({ blocks, refuse }: Content, passphrase: string | undefined): KeyObject | undefined {
  const pem = blocks.find(({ label }) => label.endsWith('PRIVATE KEY'))?.pem;
  if (pem === undefined) return undefined;
  try {
    return createPrivateKey({ key: pem, passphrase: passphrase ?? '' });
  } catch {
    if (!pem.includes('ENCRYPTED')) return refuse('holds a damaged private key, or one that is not for TLS');
    return refuse(passphrase === undefined ? GIVE_PASSPHRASE : WRONG_PASSPHRASE);
  }
}

async function openPkcs12(
  { bytes: pfx, refuse }: Content,
  passphrase: string | undefined,
): Promise<{ chain: X509Certificate[]; options: SecureContextOptions }> {
  // Key Vault's have no passphrase, and the one given may be meant for another option.
  const options = problemWith({ pfx }) ? { pfx, passphrase } : { pfx };
  const problem = problemWith(options);
  if (problem) refuse(pkcs12Problem(pfx, problem, passphrase));
  // Node shows what PKCS#12 holds only to the other end of a handshake. Both ends of this one are in memory.
  const [near, far] = duplexPair();
  const server = new TLSSocket(far, { isServer: true, secureContext: createSecureContext(options) });
  const client = connect({ socket: near, rejectUnauthorized: false });
  server.on('error', (error: Error) => client.destroy(error));
  try {
    await once(client, 'secureConnect');
    return { chain: chainOf(client), options };
  } catch {
    return refuse('holds a key of a kind that TLS cannot use. Issue one with an RSA or EC key');
  } finally {
    client.destroy();
    server.destroy();
  }
}

function pkcs12Problem(pfx: Buffer, { message }: Error, passphrase: string | undefined): string {
  if (/mac verify/i.test(message)) return passphrase === undefined ? GIVE_PASSPHRASE : WRONG_PASSPHRASE;
  if (/unsupported/i.test(message))
    return 'is PKCS#12 with an old cipher that Node lacks. Make PEM of it: openssl pkcs12 -legacy -in FILE';
  if (/unable to load/i.test(message))
    return 'is PKCS#12 without a private key and its certificate. For a ca, make PEM of it: openssl pkcs12 -nokeys -in FILE';
  if (pfx.toString('hex', 0, 4) === 'feedfeed')
    return 'is a Java keystore. Export PEM from it with "keytool -exportcert -rfc", or PKCS#12 with "keytool -importkeystore"';
  return `holds no certificate. ${FORMS}`;
}

function problemWith(options: SecureContextOptions): NodeJS.ErrnoException | undefined {
  try {
    createSecureContext(options);
    return undefined;
  } catch (error) {
    return error as Error;
  }
}

/** The other end's certificate, then those that claim to have issued it. */
export function chainOf(socket: TLSSocket): X509Certificate[] {
  const chain = new Set([socket.getPeerCertificate(true)]);
  for (const { issuerCertificate } of chain) if (issuerCertificate) chain.add(issuerCertificate);
  return [...chain].flatMap(({ raw }) => (raw ? [new X509Certificate(raw)] : []));
}

export function subjectOf(
  certificate: X509Certificate | undefined,
  field: 'subject' | 'issuer' = 'subject',
): string {
  return `"${(certificate?.[field] ?? '').replaceAll('\n', ', ')}"`;
}
