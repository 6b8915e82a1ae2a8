import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

export const HOOK_TOKEN = 'token-in-the-hook-url';

/** Records what is posted to it. It answers with the statuses in `answers` first, and then with 200. */
export async function startWebhook() {
  const posts: { id: string; state: string; text: string; totals: Record<string, number> }[] = [];
  const authorizations: unknown[] = [];
  const answers: number[] = [];
  const server = createServer(async (request, response) => {
    authorizations.push(request.headers.authorization);
    posts.push((await json(request)) as (typeof posts)[number]);
    response.writeHead(answers.shift() ?? 200, { connection: 'close', location: '/elsewhere' }).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/hook/${HOOK_TOKEN}`;
  return { url, posts, authorizations, answers, stop: () => once(server.close(), 'close') };
}
