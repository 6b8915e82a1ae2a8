import { assemble, Reader, skipPayload, value, type Value } from './wire.js';

/** One statement of a request: CQL text, or the id of a prepared statement. */
export interface Call {
  cql: string | Buffer;
  values: Value[];
}

export interface Request {
  calls: Call[];
  consistency: number;
  pageSize?: number;
  batch?: 'logged' | 'unlogged' | 'counter';
}

const QueryFlag = { values: 0x01, pageSize: 0x04, names: 0x40 } as const;
const BATCH_TYPES = ['logged', 'unlogged', 'counter'] as const;

/** A reader that stands at the request's message, behind any custom payload. */
export function requestBody(frame: Buffer): Reader {
  const reader = new Reader(frame);
  skipPayload(reader);
  return reader;
}

export function parseQuery(frame: Buffer): Request {
  const reader = requestBody(frame);
  return parseParameters(reader, reader.longString());
}

export function parseExecute(frame: Buffer): Request {
  const reader = requestBody(frame);
  return parseParameters(reader, reader.shortBytes());
}

export function parseBatch(frame: Buffer): Request {
  const reader = requestBody(frame);
  const batch = BATCH_TYPES[reader.byte()];
  const calls = reader.list(reader.short(), () => ({
    cql: reader.byte() === 0 ? reader.longString() : reader.shortBytes(),
    values: reader.list(reader.short(), () => reader.value()),
  }));
  return { calls, consistency: reader.short(), batch };
}

function parseParameters(reader: Reader, cql: string | Buffer): Request {
  const consistency = reader.short();
  const flags = reader.byte();
  const values = reader.list(flags & QueryFlag.values ? reader.short() : 0, () => {
    if (flags & QueryFlag.names) reader.string();
    return reader.value();
  });
  const pageSize = flags & QueryFlag.pageSize ? reader.int() : undefined;
  return { calls: [{ cql, values }], consistency, pageSize };
}

/** The same QUERY or PREPARE with other text. */
export function withText(frame: Buffer, text: string): Buffer {
  const reader = requestBody(frame);
  const head = frame.subarray(0, reader.offset);
  reader.longString();
  return assemble([head, value(Buffer.from(text)), frame.subarray(reader.offset)]);
}
