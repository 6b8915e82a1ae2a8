import { KeyObject, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';

/** PEM texts. `cert` and `key` go to one end of a TLS connection, `ca` to the other. */
export interface Certificate {
  ca: string;
  cert: string;
  key: string;
}

export interface Authority {
  certificate: x509.X509Certificate;
  keys: webcrypto.CryptoKeyPair;
}

export interface CertificateOptions {
  /** Default: a CA made for this certificate alone. */
  issuer?: Authority | 'self';
  commonName?: string;
  /** For a client, in place of a server. */
  client?: boolean;
  /** Days from now. Default: from -1 to 30. */
  valid?: [from: number, to: number];
}

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;

const makeKeys = (): Promise<webcrypto.CryptoKeyPair> =>
  webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);

function dates([from, to]: [number, number] = [-1, 30]): { notBefore: Date; notAfter: Date } {
  return { notBefore: new Date(Date.now() + from * DAY_MS), notAfter: new Date(Date.now() + to * DAY_MS) };
}

/** Makes a private CA. */
export async function makeAuthority(name = 'rangeferry local CA'): Promise<Authority> {
  const keys = await makeKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...dates(),
    signingAlgorithm: ALGORITHM,
    name: `CN=${name}`,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ],
  });
  return { certificate, keys };
}

/** Makes a certificate for `hosts`: names, IP addresses or URIs. */
export async function makeCertificate(
  hosts: string[] = ['localhost', '127.0.0.1'],
  { issuer, commonName = 'rangeferry local server', client, valid }: CertificateOptions = {},
): Promise<Certificate> {
  const authority = issuer === 'self' ? undefined : (issuer ?? (await makeAuthority()));
  const keys = await makeKeys();
  const subject = `CN=${commonName}`;
  const names = hosts.map(
    (value) => ({ type: isIP(value) ? 'ip' : value.includes('://') ? 'url' : 'dns', value }) as const,
  );
  const certificate = await x509.X509CertificateGenerator.create({
    ...dates(valid),
    signingAlgorithm: ALGORITHM,
    subject,
    issuer: authority?.certificate.subject ?? subject,
    publicKey: keys.publicKey,
    signingKey: (authority?.keys ?? keys).privateKey,
    extensions: [
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage[client ? 'clientAuth' : 'serverAuth']]),
      ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ],
  });
  return {
    ca: (authority?.certificate ?? certificate).toString('pem'),
    cert: certificate.toString('pem'),
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
