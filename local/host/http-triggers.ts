import type { IncomingMessage } from 'node:http';
import type { AppFunction, TypedData } from './core.js';
import { isSameKey, pathSegments, Problem, readBody, serveLoopback } from './loopback.js';
import type { LoopbackServer } from './loopback.js';
import { compileRoutes, matchRoute } from './routes.js';
import type { Route } from './routes.js';

export async function serveHttpTriggers(
  functions: AppFunction[],
  invoke: (fn: AppFunction, data: TypedData) => Promise<TypedData>,
  { port, apiKey }: { port: number; apiKey: string },
): Promise<LoopbackServer> {
  if (!apiKey) throw new Error('The API key is empty, which would let anyone in. Choose a long random one.');
  const routes = compileRoutes(functions);
  return serveLoopback(port, async (request, url) => {
    const { method = 'GET' } = request;
    const { fn, params } = choose(routes, method, pathSegments(url));
    if (fn.trigger.authLevel !== 'anonymous' && !isSameKey(request.headers['x-functions-key'], apiKey)) {
      throw new Problem(401, 'The key is missing or wrong. Send it in the x-functions-key header.');
    }
    const bytes = await readBody(request);
    const body = bytes.length > 0 ? { bytes } : undefined;
    const { http } = await invoke(fn, {
      http: { method, url: url.href, params, headers: headersOf(request), body },
    });
    return { status: Number(http?.statusCode ?? 204), headers: http?.headers, body: http?.body?.bytes };
  });
}

function choose(
  routes: Route[],
  method: string,
  path: string[],
): { fn: AppFunction; params: Record<string, string> } {
  const allowed = new Set<string>();
  for (const route of routes) {
    const params = matchRoute(route, path);
    if (!params) continue;
    const methods = route.fn.trigger.methods?.map((name) => name.toUpperCase()) ?? [method];
    if (methods.includes(method)) return { fn: route.fn, params };
    for (const name of methods) allowed.add(name);
  }
  if (allowed.size === 0) throw new Problem(404, 'No route has this path.');
  const allow = [...allowed].sort().join(', ');
  throw new Problem(405, `This path takes only ${allow}.`, { allow });
}

function headersOf(request: IncomingMessage): Record<string, string> {
  return Object.fromEntries(Object.entries(request.headers).map(([name, value]) => [name, String(value)]));
}
