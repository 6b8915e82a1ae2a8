// What the host's two HTTP servers have in common.
import { createHash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, STATUS_CODES } from 'node:http';
import type { IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';

const MAX_BODY_BYTES = 1024 * 1024;

export interface Answer {
  status: number;
  headers?: Record<string, string>;
  body?: string | Uint8Array;
}

export interface LoopbackServer {
  url: string;
  close(): Promise<void>;
}

/** A refusal whose message is fit for the caller to read. */
export class Problem extends Error {
  constructor(
    readonly status: number,
    detail: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(detail);
  }
}

export async function serveLoopback(
  port: number,
  answer: (request: IncomingMessage, url: URL) => Promise<Answer>,
): Promise<LoopbackServer> {
  const server = createServer((request, response) => {
    const send = ({ status, headers = {}, body }: Answer): void => {
      response.statusCode = status;
      for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
      response.end(body);
    };
    Promise.resolve()
      .then(() => answer(request, ownUrl(request)))
      .then(send)
      .catch((error: unknown) => send(answerTo(error)))
      .catch(() => response.destroy());
  });
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const reason = code === 'EADDRINUSE' ? 'it is in use' : code;
    throw new Error(`Cannot listen on port ${port} of 127.0.0.1: ${reason}. Choose another port.`, { cause });
  }
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}

/** A web page can point a name of its own at 127.0.0.1; the Host header gives that away. */
function ownUrl({ headers, socket, url = '' }: IncomingMessage): URL {
  const host = headers.host?.toLowerCase() ?? '';
  const own = [`127.0.0.1:${socket.localPort}`, `localhost:${socket.localPort}`];
  if (!own.includes(host.includes(':') ? host : `${host}:80`)) {
    throw new Problem(421, `This server answers only as ${own.join(' or ')}.`);
  }
  if (!url.startsWith('/')) throw new Problem(400, 'The request target must be a path.');
  return new URL(`http://${host}${url}`);
}

function answerTo(error: unknown): Answer {
  const { status, message, headers } =
    error instanceof Problem ? error : new Problem(500, "The request failed. The server's log says why.");
  return {
    status,
    headers: { ...headers, 'content-type': 'application/problem+json' },
    body: JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, detail: message }),
  };
}

/** The rest of a refused body is discarded as it comes: hanging up could cost the caller the answer. */
export function readBody(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const refuse = (): void => reject(new Problem(413, 'The request body is over the limit of 1 MB.'));
    if (Number(request.headers['content-length']) > MAX_BODY_BYTES) return refuse();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= MAX_BODY_BYTES) chunks.push(chunk);
      else refuse();
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', reject);
  });
}

export function pathSegments(url: URL): string[] {
  try {
    return url.pathname.replace(/\/$/, '').split('/').slice(1).map(decodeURIComponent);
  } catch {
    throw new Problem(400, 'The path holds a malformed percent escape.');
  }
}

/** Takes the same time wherever the two differ. */
export function isSameKey(given: unknown, key: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return typeof given === 'string' && timingSafeEqual(digest(given), digest(key));
}
