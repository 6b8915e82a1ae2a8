// Only this file and tls-hook.ts touch the driver's internals. The driver is pinned, and tests guard each hook.
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type { Client } from 'cassandra-driver';

interface FrameReader {
  buf: Buffer;
  offset: number;
}

interface Frame {
  header: unknown;
  flagsInfo: unknown;
  isStreaming?: boolean;
  meta: { keyspace?: string; columns: { ksname?: string }[] };
}

interface Parser {
  encoder: { encodingOptions: { rawRows?: boolean } };
  push(item: unknown): void;
  parseRows: (this: Parser, frame: Frame, reader: FrameReader) => void;
}

/**
 * As a client's `encoding` option, makes each row of a user's table arrive as one Buffer: its cells as the
 * server sent them. Rows of the tables that describe the server, and all other clients, decode as ever.
 */
export const RAW_ROWS = { rawRows: true, copyBuffer: true };

const DECODED_KEYSPACES = new Set(['system', 'system_schema']);

const require = createRequire(import.meta.url);
const { Parser } = require('cassandra-driver/lib/streams.js') as {
  Parser: { prototype: Parser };
};
const decodeRows = Parser.prototype.parseRows;

Parser.prototype.parseRows = function (frame, reader) {
  const { meta } = frame;
  const raw =
    this.encoder.encodingOptions.rawRows &&
    !frame.isStreaming &&
    !DECODED_KEYSPACES.has(meta.keyspace ?? meta.columns[0]?.ksname ?? '');
  if (!raw) return decodeRows.call(this, frame, reader);
  let outcome: object;
  try {
    outcome = { result: { rows: sliceRows(reader, meta.columns.length), meta, flags: frame.flagsInfo } };
  } catch (error) {
    outcome = { error };
  }
  this.push({ header: frame.header, ...outcome });
};

function sliceRows({ buf, offset }: FrameReader, columns: number): Buffer[] {
  const rows: Buffer[] = [];
  let at = offset + 4;
  for (let left = buf.readInt32BE(offset); left > 0; left--) {
    const start = at;
    for (let column = 0; column < columns; column++) at += 4 + Math.max(0, buf.readInt32BE(at));
    if (at > buf.length) throw new RangeError('The server sent a row that is cut short');
    rows.push(buf.subarray(start, at));
  }
  return rows;
}

interface Connection {
  netClient?: Socket;
  writeQueue?: { setWriteError(error: Error): void };
  openAsync(): Promise<void>;
  startup(done: (error?: unknown) => void): void;
  send(request: unknown, options: null): Promise<{ rows: Record<string, unknown>[] }>;
}

interface ControlConnection {
  options: unknown;
  connection: Connection;
  metadata: { initialized: boolean };
  _createConnection(endpoint: string): Promise<Connection>;
  _refreshHosts(initializing: boolean): Promise<void>;
  _setLocalInfo(initializing: boolean, current: boolean, connection: Connection, result: unknown): void;
  _refresh(): Promise<void>;
  _nodeStatusChangeHandler(event: { up: boolean; inet: { address: { toString(): string } } }): void;
}

const Connection = require('cassandra-driver/lib/connection.js') as new (
  endpoint: string,
  version: null,
  options: unknown,
) => Connection;
const { QueryRequest, options: OPTIONS } = require('cassandra-driver/lib/requests.js') as {
  QueryRequest: new (query: string) => unknown;
  options: unknown;
};

/** A client's first connection. */
export interface Wire {
  /** The node's row of `system.local`, as read on this very connection. */
  local: Record<string, unknown>;
  /** The host has taken the connection, as that of a frozen node still does. */
  accepted(): boolean;
  bytesRead(): number;
  /** Fails all that waits on it, without a goodbye that a frozen node would never answer. */
  cut(): void;
}

/**
 * Keeps a client to its contact point: it learns of no peers, and its control connection is never made again.
 * The driver would send requests to whatever answers at a peer's address, and wait for each that is silent.
 */
export function holdToOneNode(client: Client, onStatus: (address: string, up: boolean) => void): Wire {
  const control = controlOf(client);
  let first: Connection | undefined;
  let ended: Error | undefined;
  const wire: Wire = {
    local: {},
    accepted: () => first?.netClient?.pending === false,
    bytesRead: () => first?.netClient?.bytesRead ?? 0,
    cut() {
      ended = new Error('Socket was closed');
      if (first) sever(first, ended);
    },
  };
  control._createConnection = async (endpoint) => {
    if (ended) throw ended;
    first?.netClient?.destroy();
    first = new Connection(endpoint, null, control.options);
    await first.openAsync();
    return first;
  };
  control._refreshHosts = async (initializing) => {
    if (!initializing) return;
    const { connection } = control;
    const result = await connection.send(
      new QueryRequest("SELECT * FROM system.local WHERE key='local'"),
      null,
    );
    control._setLocalInfo(true, true, connection, result);
    control.metadata.initialized = true;
    wire.local = result.rows[0] ?? {};
  };
  control._refresh = () => Promise.resolve();
  control._nodeStatusChangeHandler = ({ up, inet }) => onStatus(inet.address.toString(), up);
  return wire;
}

/**
 * Sends OPTIONS on a new connection, without a STARTUP. Since 4.0, a node answers that even when all its threads for
 * requests are busy. Gives the function that ends the attempt.
 */
export function knock(client: Client, endpoint: string, onAnswer: () => void): () => void {
  // Here the driver takes an IPv6 address without brackets.
  const connection = new Connection(endpoint.replace(/[[\]]/g, ''), null, controlOf(client).options);
  connection.startup = (done) => void connection.send(OPTIONS, null).then(() => done(), done);
  connection.openAsync().then(onAnswer, () => undefined);
  return () => sever(connection, new Error('Socket was closed'));
}

function controlOf(client: Client): ControlConnection {
  return (client as unknown as { controlConnection: ControlConnection }).controlConnection;
}

function sever({ writeQueue, netClient }: Connection, reason: Error): void {
  writeQueue?.setWriteError(reason);
  netClient?.on('error', () => undefined).destroy(reason);
}
