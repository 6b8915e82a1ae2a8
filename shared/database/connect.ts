import type { Job } from '../job/schema.js';
import { neverShow } from '../secrets/redact.js';
import type { Secrets } from '../secrets/secrets.js';
import type { Connection, ConnectRequest, Side } from './database.js';
import { loadKind } from './kinds.js';

/** Where a job reads and writes, without anything secret. */
export interface Endpoints {
  kind: string;
  source: string[];
  target: string[];
}

export interface Credentials {
  secrets: Secrets;
  entraToken: ConnectRequest['entraToken'];
}

export interface Connected {
  connection: Connection;
  endpoints: Endpoints;
}

export async function endpointsOf(source: string, target: string): Promise<Endpoints> {
  const { label, kind } = await loadKind(source, target);
  const hostsOf = (connectionString: string, side: Side): string[] => {
    const { hosts, secrets } = kind.parseAddress(connectionString, side);
    for (const secret of secrets) neverShow(secret);
    return hosts.map((host) => host.toLowerCase()).sort();
  };
  return { kind: label, source: hostsOf(source, 'source'), target: hostsOf(target, 'target') };
}

/** Resolves the job's secrets and signs in on both sides, unless `check` throws. The caller closes the connection. */
export async function connect(
  job: Job,
  { secrets, entraToken, log }: Credentials & Pick<ConnectRequest, 'log'>,
  check?: (endpoints: Endpoints) => void,
): Promise<Connected> {
  const source = await secrets.get(job.source.secret);
  const target = await secrets.get(job.target.secret);
  const endpoints = await endpointsOf(source, target);
  check?.(endpoints);
  const { kind } = await loadKind(source, target);
  const secret = async (name: string): Promise<string> => {
    // Never from the cache: a new connection must get a rotated certificate, and the key that goes with it.
    secrets.forget(name);
    const value = await secrets.get(name);
    neverShow(value);
    return value;
  };
  return { endpoints, connection: await kind.connect({ source, target, job, secret, entraToken, log }) };
}
