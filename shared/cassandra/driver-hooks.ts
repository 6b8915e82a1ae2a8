// The only file that touches the driver's internals. The driver is pinned, and tests guard each hook.
import { createRequire } from 'node:module';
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

const { Parser } = createRequire(import.meta.url)('cassandra-driver/lib/streams.js') as {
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

interface Pooled {
  shutdown(waitForPending: boolean): Promise<void>;
}

interface ClientInternals {
  isShuttingDown: boolean;
  hosts: { on(event: 'remove', listener: (host: Pooled) => void): void };
  controlConnection: {
    _refresh: (hosts?: unknown) => Promise<void>;
    on(event: 'newConnection', listener: (error: unknown, connection: unknown, host?: Pooled) => void): void;
  };
}

/**
 * After losing its last connection the driver replaces the host, but leaves the old one reconnecting for ever;
 * and a reconnection that is under way outlives `shutdown`. Either would keep the process from ending.
 */
export function closeStrayHosts(client: Client): void {
  const internals = client as unknown as ClientInternals;
  const close = (host: Pooled): void => void host.shutdown(false).catch(() => undefined);
  internals.hosts.on('remove', close);
  internals.controlConnection.on('newConnection', (_error, _connection, host) => {
    if (host && internals.isShuttingDown) close(host);
  });
}

/**
 * While connections keep breaking, the driver starts a second reconnection of its control connection during the first.
 * One then trips over the other, with a rejection that nothing handles, and the process ends.
 */
export function reconnectOneAtATime(client: Client): void {
  const control = (client as unknown as ClientInternals).controlConnection;
  const refresh = control._refresh.bind(control);
  let running: Promise<void> | undefined;
  control._refresh = (hosts) => {
    // With hosts, it is the running one that tries the next of them.
    if (hosts) return refresh(hosts);
    return (running ??= refresh()
      .catch(() => void setTimeout(() => void control._refresh(), 1000).unref())
      .finally(() => (running = undefined)));
  };
}
