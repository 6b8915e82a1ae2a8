// The endpoint behind the durableClient binding, which the SDK's DurableClient calls over HTTP.
import { randomBytes } from 'node:crypto';
import { Agent } from 'node:http';
import type { IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { messageOf } from './core.js';
import type { TypedData } from './core.js';
import { isSameKey, pathSegments, Problem, readBody, serveLoopback } from './loopback.js';
import type { Answer } from './loopback.js';
import { AlreadyRunningError } from './task-hub.js';
import type { InstanceStatus, TaskHub } from './task-hub.js';

export interface DurableRpc {
  /** The value of a durableClient input. */
  binding: TypedData;
  close(): Promise<void>;
}

export async function serveDurableRpc(hub: TaskHub): Promise<DurableRpc> {
  connectDirectly();
  const key = randomBytes(24).toString('hex');
  const server = await serveLoopback(0, async (request, url) => {
    const [given, ...path] = pathSegments(url);
    if (!isSameKey(given, key)) throw new Problem(404, 'Nothing is here.');
    return answer(hub, request, path, url.searchParams);
  });
  const binding = {
    taskHubName: 'local',
    rpcBaseUrl: `${server.url}/${key}/`,
    // No management URLs, so that the key cannot end up in a response.
    creationUrls: {},
    managementUrls: { id: 'INSTANCEID' },
  };
  return { binding: { json: JSON.stringify(binding) }, close: () => server.close() };
}

/**
 * The SDK's HTTP client would send even a loopback call to HTTP_PROXY, and so may Node's global agent.
 * The SDK has no option for that, but each client starts from the defaults of its copy of axios.
 */
function connectDirectly(): void {
  const sdk = createRequire(import.meta.url).resolve('durable-functions');
  const axios = createRequire(sdk)('axios') as { defaults: object };
  Object.assign(axios.defaults, { proxy: false, httpAgent: new Agent() });
}

async function answer(
  hub: TaskHub,
  request: IncomingMessage,
  [collection, first, second]: string[],
  query: URLSearchParams,
): Promise<Answer> {
  const call = `${request.method} ${collection}`;
  if (call === 'POST orchestrators' && first) {
    return start(hub, first, second ?? randomBytes(16).toString('hex'), await readBody(request));
  }
  if (call === 'GET instances' && !first) return json(200, select(hub, query));
  if (call === 'GET instances' && first) return json(hub.isUnfinished(first) ? 202 : 200, find(hub, first));
  if (call === 'DELETE instances') {
    const chosen = first ? [find(hub, first)] : select(hub, query);
    return json(200, { instancesDeleted: chosen.filter(({ instanceId }) => hub.purge(instanceId)).length });
  }
  if (call === 'POST instances' && first && second === 'terminate') {
    if (!hub.isUnfinished(find(hub, first).instanceId)) return { status: 410 };
    hub.terminate(first, query.get('reason') ?? '');
    return { status: 202 };
  }
  throw new Problem(501, 'The local host can only start, query, terminate and purge orchestrations.');
}

function start(hub: TaskHub, name: string, id: string, body: Buffer): Answer {
  try {
    // axios turns an absent input into the JSON text of an empty string.
    const text = body.toString();
    hub.start(name, id, text === '' || text === '""' ? null : JSON.parse(text));
  } catch (error) {
    throw new Problem(error instanceof AlreadyRunningError ? 409 : 400, messageOf(error));
  }
  return json(202, { id });
}

function find(hub: TaskHub, instanceId: string): InstanceStatus {
  const status = hub.status(instanceId);
  if (!status) throw new Problem(404, `No orchestration has the id '${instanceId}'.`);
  return status;
}

function select(hub: TaskHub, query: URLSearchParams): InstanceStatus[] {
  const from = query.get('createdTimeFrom');
  const to = query.get('createdTimeTo');
  const states = query.get('runtimeStatus')?.split(',');
  return hub
    .statuses()
    .filter(({ createdTime }) => !from || Date.parse(createdTime) >= Date.parse(from))
    .filter(({ createdTime }) => !to || Date.parse(createdTime) <= Date.parse(to))
    .filter(({ runtimeStatus }) => !states || states.includes(runtimeStatus));
}

function json(status: number, value: unknown): Answer {
  return { status, headers: { 'content-type': 'application/json' }, body: JSON.stringify(value) };
}
