import cassandra, { type Client, type HostMap } from 'cassandra-driver';
import type { Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { messageOf, Refusal } from '../errors.js';
import type { CassandraAddress } from './address.js';
import { closeStrayHosts, RAW_ROWS, reconnectOneAtATime } from './driver-hooks.js';
import { causeOf, faultOf } from './faults.js';
import { tlsOptions, tlsRefusal } from './tls.js';

const { policies, types } = cassandra;

const CONNECT_TIMEOUT_MS = 10_000;
/** Longer than the minute for which Cosmos DB's server-side retry may hold a request. */
const REQUEST_TIMEOUT_MS = 90_000;

/** Uses the data center that was named, or else that of the host that answered first. */
class LocalDataCenter extends policies.loadBalancing.DCAwareRoundRobinPolicy {
  declare localDc: string;

  constructor(
    private readonly side: Side,
    private readonly named: string | undefined,
  ) {
    super(named ?? '');
  }

  override init(client: Client, hosts: HostMap, callback: (error: Error) => void): void {
    const real = [...new Set(hosts.values().map((host) => host.datacenter))];
    this.localDc = this.named ?? real[0] ?? '';
    if (real.includes(this.localDc)) return super.init(client, hosts, callback);
    const message =
      `The ${this.side} has no data center "${this.localDc}". It has ${real.map((name) => `"${name}"`).join(', ')}. ` +
      'Put one of those in dc=, or leave dc out.';
    callback(new Refusal(message));
  }
}

/** Connects with raw rows, verified TLS, and no retries of the driver's own. */
export async function openClient(
  address: CassandraAddress,
  side: Side,
  connectionsPerHost: number,
): Promise<{ client: Client; dataCenter: string }> {
  const loadBalancing = new LocalDataCenter(side, address.dataCenter);
  const peers = (): string[] => client.hosts.keys().map((key) => key.slice(0, key.lastIndexOf(':')));
  const client: Client = new cassandra.Client({
    contactPoints: address.hosts,
    credentials: address.credentials,
    sslOptions: address.tls ? await tlsOptions(address, side, peers) : undefined,
    protocolOptions: { port: address.port, maxVersion: 4 },
    pooling: { coreConnectionsPerHost: { [types.distance.local]: connectionsPerHost } },
    socketOptions: { connectTimeout: CONNECT_TIMEOUT_MS / 2, readTimeout: CONNECT_TIMEOUT_MS },
    queryOptions: { readTimeout: REQUEST_TIMEOUT_MS },
    policies: {
      loadBalancing,
      retry: new policies.retry.FallthroughRetryPolicy(),
      reconnection: new policies.reconnection.ConstantReconnectionPolicy(1000),
      timestampGeneration: null as never,
    },
    encoding: RAW_ROWS,
    isMetadataSyncEnabled: false,
    maxPrepared: 10_000,
    monitorReporting: { enabled: false },
  });
  closeStrayHosts(client);
  reconnectOneAtATime(client);
  const connecting = client.connect();
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error('no answer in 10 s')), CONNECT_TIMEOUT_MS);
  });
  try {
    await Promise.race([connecting, deadline]);
    return { client, dataCenter: loadBalancing.localDc };
  } catch (error) {
    connecting.then(() => client.shutdown()).catch(() => undefined);
    throw connectError(error, address, side);
  } finally {
    clearTimeout(timer);
  }
}

function connectError(error: unknown, address: CassandraAddress, side: Side): Error {
  if (error instanceof Refusal) return error;
  const cause = causeOf(error);
  const where = `${side} at ${address.hosts.join(', ')}`;
  const refusal = tlsRefusal(cause, address, side);
  if (refusal) return refusal;
  const fault = faultOf(error, side);
  if (fault.kind === 'sign-in' || fault.kind === 'throttled') return fault;
  return new Fault(
    'unavailable',
    side,
    `The ${where} cannot be reached: ${messageOf(cause).trim()}. ` +
      `Check the host, the port and the firewall, and whether it needs tls=${String(!address.tls)}.`,
  );
}
