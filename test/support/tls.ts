// TLS in front of a server, and certificates in the forms that operators have them.
import { execFileSync } from 'node:child_process';
import { randomUUID, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import * as tls from 'node:tls';
import type { Certificate } from '../../local/servers/certificate.js';
import { tempFolder } from './cli.js';

const folder = tempFolder();

export function fileOf(content: string | Buffer, ending = 'pem') {
  const path = join(folder, `${randomUUID()}.${ending}`);
  writeFileSync(path, content);
  return path;
}

export const pinOf = ({ cert }: Certificate) => new X509Certificate(cert).fingerprint256;
export const openssl = (...args: string[]) => execFileSync('openssl', args, { stdio: 'pipe' });

export function pkcs12Of({ cert, key, ca }: Certificate, passphrase = '', ...flags: string[]) {
  const pem = fileOf([key, cert, ca === cert ? '' : ca].join('\n'));
  return openssl('pkcs12', '-export', '-in', pem, '-passout', `pass:${passphrase}`, ...flags);
}

/** The entries of cassandra.yaml for a port that takes only TLS, and only from clients that `clientCa` has signed. */
export function mutualTls({ cert, key }: Certificate, clientCa: string) {
  return {
    client_encryption_options: {
      enabled: true,
      optional: false,
      require_client_auth: true,
      ssl_context_factory: {
        class_name: 'org.apache.cassandra.security.PEMBasedSslContextFactory',
        parameters: { private_key: `${key}\n${cert}`, trusted_certificates: clientCa },
      },
    },
  };
}

async function relay(server: Server, event: string, dial: () => Socket, host = '127.0.0.1', port = 0) {
  const sockets = new Set<Socket>();
  const cut = () => sockets.forEach((socket) => socket.destroy());
  server.on('connection', (socket) => sockets.add(socket));
  server.on(event, (near: Socket) => {
    const far = dial();
    for (const socket of [near, far]) {
      socket.setNoDelay().on('error', () => undefined);
      socket.on('close', () => [near, far].forEach((each) => each.destroy()));
    }
    near.pipe(far).pipe(near);
  });
  await once(server.listen(port, host), 'listening');
  return { port: (server.address() as AddressInfo).port, cut, stop: () => (server.close(), cut()) };
}

/** A plain port that leads to a TLS one, for the judge. */
export function startTunnel(port: number, options: tls.ConnectionOptions) {
  return relay(createServer(), 'connection', () => tls.connect(port, '127.0.0.1', options));
}

/** A TLS port that leads to a plain one, and notes the server names and the bytes that clients send. */
export async function startFront(
  upstream: { port: number; host?: string },
  options: tls.TlsOptions,
  port = 0,
) {
  const { host = '127.0.0.1' } = upstream;
  const seen = { names: new Set<unknown>(), bytes: '' };
  const server = tls.createServer(options, (socket) => {
    seen.names.add((socket as tls.TLSSocket & { servername: unknown }).servername);
    socket.on('data', (chunk: Buffer) => (seen.bytes += chunk.toString('latin1')));
  });
  const front = await relay(server, 'secureConnection', () => connect(upstream.port, host), host, port);
  return { ...front, seen, server, uri: `cassandra://${host}:${front.port}` };
}
