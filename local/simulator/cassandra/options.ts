import type { MeterModel } from '../meter.js';

export interface Credentials {
  username: string;
  password: string;
}

/** What can be changed while the simulator runs. */
export interface Behaviour {
  /** Demands a sign-in. A change applies to new connections. */
  credentials?: Credentials;
  /** Added to each round trip. Default 0. */
  latencyMs: number;
  /** False reports charges but never throttles. Default true. */
  metered: boolean;
  /** Whether a throttle names `RetryAfterMs`. Default true. */
  retryAfter: boolean;
  /** Holds a request back instead of throttling it. Default false. */
  serverSideRetry: boolean;
  /** How long a request is held before it times out. Default 60,000. */
  serverSideRetryTimeoutMs: number;
  /** Refuses reads above ONE and LOCAL_ONE, as an account with Session consistency does. Default true. */
  refuseQuorumReads: boolean;
}

export interface CassandraSimulatorOptions extends Partial<Behaviour> {
  /** `cassandra://host:port` of the real server. */
  upstream: string;
  /** False leaves a plain proxy for faults, TLS and sign-in: no charges, no refusals. Default true. */
  cosmos?: boolean;
  /** Default: a free one. */
  port?: number;
  /** `wrong-host` presents a certificate from the same CA, but for another name. Default false. */
  tls?: boolean | 'wrong-host';
  /** Default `West US`; without `cosmos`, the upstream's. */
  dataCenter?: string;
  /** Default `3.11.0`; without `cosmos`, the upstream's. */
  releaseVersion?: string;
  /** Refuses throughput options and gives each table 5,000 RU/s. Default false. */
  serverless?: boolean;
  /** Throttles schema changes above this rate. Default: no limit. */
  ddlPerSecond?: number;
  /** Default `bucket`. */
  meterModel?: MeterModel;
  /** The meters' clock, in milliseconds. Default `performance.now`. */
  now?: () => number;
}

export function behaviourOf(options: CassandraSimulatorOptions): Behaviour {
  return {
    credentials: options.credentials,
    latencyMs: options.latencyMs ?? 0,
    metered: options.metered ?? true,
    retryAfter: options.retryAfter ?? true,
    serverSideRetry: options.serverSideRetry ?? false,
    serverSideRetryTimeoutMs: options.serverSideRetryTimeoutMs ?? 60_000,
    refuseQuorumReads: options.refuseQuorumReads ?? true,
  };
}
