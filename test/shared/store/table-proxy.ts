import { once } from 'node:events';
import { createServer, request as send, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

export interface Call {
  method: string;
  url: string;
  body: Buffer;
}

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer | string;
}

/** Decides what the client hears. `forward` sends the call to Azurite; undefined drops the connection. */
export type Interceptor = (
  call: Call,
  forward: (url?: string) => Promise<Reply>,
) => Promise<Reply | undefined>;

/** Stands before Azurite's table service, to cause what Azure does and Azurite does not. */
export async function startTableProxy(connectionString: string, intercept: Interceptor) {
  const endpoint = new URL(/TableEndpoint=([^;]+)/.exec(connectionString)![1]);
  const server = createServer(async (request, response) => {
    const call = { method: request.method!, url: request.url!, body: await buffer(request) };
    const reply = await intercept(call, async (path = call.url) => {
      const upstream = send(endpoint, { path, method: call.method, headers: request.headers }).end(call.body);
      const [answer] = (await once(upstream, 'response')) as [IncomingMessage];
      return { status: answer.statusCode!, headers: answer.headers, body: await buffer(answer) };
    });
    if (reply) response.writeHead(reply.status, reply.headers).end(reply.body);
    else request.socket.destroy();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    connectionString: connectionString.replace(
      endpoint.host,
      `127.0.0.1:${(server.address() as AddressInfo).port}`,
    ),
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}
