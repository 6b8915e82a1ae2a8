import type { ConnectionOptions } from 'node:tls';
import cassandra, { type Client, type QueryOptions, type types as Types } from 'cassandra-driver';
import type { Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { messageOf } from '../errors.js';
import type { CassandraAddress } from './address.js';
import { holdToOneNode, knock, RAW_ROWS, type Wire } from './driver-hooks.js';
import { causeOf, CODE, faultOf, ServerFault } from './faults.js';
import { watchForSilence } from './silence.js';
import { tlsRefusal } from './tls.js';

const { errors, policies, types } = cassandra;

const CONNECT_TIMEOUT_MS = 10_000;
/** Longer than the minute for which Cosmos DB's server-side retry may hold a request. */
const REQUEST_TIMEOUT_MS = 90_000;

/** What it takes to reach any node of one side. */
export interface Route {
  side: Side;
  address: CassandraAddress;
  tls: ConnectionOptions | undefined;
}

/**
 * A client of one node, with raw rows, verified TLS, and no retries of the driver's own. Once lost it stays
 * lost, so whoever has looked at `local` knows which node answers every request.
 */
export class Link {
  /** Rejects with a `Fault` or a `Refusal`. */
  readonly opened: Promise<void>;
  /** Why it has ended. */
  lost: Error | undefined;
  /** It ended because the node, whose host was reached, gave no sign of life. */
  silent = false;
  onLost: (() => void) | undefined;
  /** The node tells that another has gone down or come up. */
  onStatus: ((address: string, up: boolean) => void) | undefined;
  readonly #client: Client;
  readonly #wire: Wire;
  #isOpen = false;
  #stopWatching: (() => void) | undefined;

  constructor(
    private readonly route: Route,
    readonly endpoint: string,
    connections = 1,
  ) {
    this.#client = new cassandra.Client({
      contactPoints: [endpoint],
      credentials: route.address.credentials,
      sslOptions: route.tls,
      protocolOptions: { maxVersion: 4 },
      pooling: { coreConnectionsPerHost: { [types.distance.local]: connections } },
      socketOptions: { connectTimeout: CONNECT_TIMEOUT_MS / 2, readTimeout: CONNECT_TIMEOUT_MS },
      // The driver ignores a time-out among its `queryOptions`.
      profiles: [new cassandra.ExecutionProfile('default', { readTimeout: REQUEST_TIMEOUT_MS })],
      policies: {
        loadBalancing: new policies.loadBalancing.RoundRobinPolicy(),
        retry: new policies.retry.FallthroughRetryPolicy(),
        reconnection: new policies.reconnection.ConstantReconnectionPolicy(1000),
        timestampGeneration: null as never,
      },
      encoding: RAW_ROWS,
      isMetadataSyncEnabled: false,
      maxPrepared: 10_000,
      monitorReporting: { enabled: false },
    });
    this.#wire = holdToOneNode(this.#client, (address, up) => this.onStatus?.(address, up));
    this.#client.on('hostDown', () => this.close(this.#unreachable('the connection broke')));
    this.opened = this.#open();
  }

  /** The node's row of `system.local`. */
  get local(): Record<string, unknown> {
    return this.#wire.local;
  }

  tokenOf(routingKey: Buffer): bigint {
    return BigInt(String(this.#client.metadata.newToken(routingKey).getValue()));
  }

  execute(query: string, params: unknown[] = [], options: QueryOptions = {}): Promise<Types.ResultSet> {
    return this.send([{ query, params }], options);
  }

  /** Several statements go as a batch. */
  async send(
    statements: { query: string; params: unknown[] }[],
    options: QueryOptions,
  ): Promise<Types.ResultSet> {
    const only = statements.length === 1 ? statements[0] : undefined;
    try {
      return await (only
        ? this.#client.execute(only.query, only.params, options)
        : this.#client.batch(statements, options));
    } catch (error) {
      const fault = faultOf(error, this.route.side, this.endpoint);
      if (!(fault instanceof ServerFault)) throw this.lost ?? fault;
      // The driver hides why it could not prepare a statement again. Starting afresh brings the reason out.
      if (fault.code === CODE.unprepared) this.#client.metadata.clearPrepared();
      throw fault;
    }
  }

  /** From now on, gives the node up if it falls silent. Only worth it where there is another to turn to. */
  watch(): void {
    if (this.lost) return;
    this.#stopWatching ??= watchForSilence({
      bytesRead: () => this.#wire.bytesRead(),
      ping: () => void (this.#isOpen && this.execute('SELECT key FROM system.local').catch(() => undefined)),
      knock: (onAnswer) => knock(this.#client, this.endpoint, onAnswer),
      onSilence: () => {
        this.silent = this.#wire.accepted();
        this.close(this.#unreachable('it does not answer'));
      },
    });
  }

  close(reason: Error = this.#unreachable('the connection was closed')): void {
    if (this.lost) return;
    this.lost = reason;
    this.#stopWatching?.();
    this.onLost?.();
    if (this.#isOpen) this.#client.shutdown().catch(() => undefined);
    this.#wire.cut();
  }

  async #open(): Promise<void> {
    const connecting = this.#client.connect();
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error('no answer in 10 s')), CONNECT_TIMEOUT_MS);
    });
    try {
      await Promise.race([connecting, deadline]);
      if (this.lost) throw this.lost;
      this.#isOpen = true;
    } catch (error) {
      connecting.then(() => this.#client.shutdown()).catch(() => undefined);
      const reason = this.lost ?? this.#connectError(error);
      this.close(reason);
      throw reason;
    } finally {
      clearTimeout(timer);
    }
  }

  #unreachable(why: string): Fault {
    return faultOf(new Error(`${why}.`), this.route.side, this.endpoint);
  }

  #connectError(error: unknown): Error {
    const { side, address } = this.route;
    const cause = causeOf(error);
    const refusal = tlsRefusal(cause, address, side);
    if (refusal) return refusal;
    const fault = faultOf(error, side, this.endpoint);
    if (cause instanceof errors.AuthenticationError || fault.kind === 'sign-in' || fault.kind === 'throttled')
      return fault;
    return new Fault(
      'unavailable',
      side,
      `The ${side} at ${this.endpoint} cannot be reached: ${messageOf(cause).trim()}. ` +
        `Check the host, the port and the firewall, and whether it needs tls=${String(!address.tls)}.`,
    );
  }
}

/** Of the reasons why several nodes could not be used, the one that says most. */
export function mostTelling(errors: Error[]): Error | undefined {
  return errors.find((error) => !(error instanceof Fault) || error.kind !== 'unavailable') ?? errors[0];
}

export function chargeOf(result: Types.ResultSet): number | undefined {
  const payload = result.info.customPayload as Record<string, Buffer | undefined> | null | undefined;
  const charge = payload?.RequestCharge;
  return charge?.length === 8 ? charge.readDoubleBE(0) : undefined;
}
