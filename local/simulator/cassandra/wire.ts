import type { Socket } from 'node:net';

export const VERSION = 4;
export const HEADER_BYTES = 9;
export const Opcode = {
  error: 0x00,
  startup: 0x01,
  ready: 0x02,
  authenticate: 0x03,
  options: 0x05,
  supported: 0x06,
  query: 0x07,
  result: 0x08,
  prepare: 0x09,
  execute: 0x0a,
  event: 0x0c,
  batch: 0x0d,
  authResponse: 0x0f,
  authSuccess: 0x10,
} as const;
export const Flag = { compressed: 0x01, tracing: 0x02, payload: 0x04, warning: 0x08 } as const;

const RESPONSE = 0x80;
const MAX_FRAME_BYTES = 256 * 1024 * 1024;

/** A bound value or a cell: `undefined` is "unset". */
export type Value = Buffer | null | undefined;

export const versionOf = (frame: Buffer): number => frame.readUInt8(0);
export const flagsOf = (frame: Buffer): number => frame.readUInt8(1);
export const streamOf = (frame: Buffer): number => frame.readInt16BE(2);
export const opcodeOf = (frame: Buffer): number => frame.readUInt8(4);

/** Reads the protocol's notations from a frame; throws a RangeError past its end. */
export class Reader {
  constructor(
    readonly frame: Buffer,
    public offset: number = HEADER_BYTES,
  ) {}

  byte(): number {
    return this.frame.readUInt8(this.offset++);
  }

  short(): number {
    return this.frame.readUInt16BE((this.offset += 2) - 2);
  }

  int(): number {
    return this.frame.readInt32BE((this.offset += 4) - 4);
  }

  take(length: number): Buffer {
    if (length < 0 || this.offset + length > this.frame.length) throw new RangeError('The frame ends early.');
    return this.frame.subarray(this.offset, (this.offset += length));
  }

  shortBytes(): Buffer {
    return this.take(this.short());
  }

  string(): string {
    return this.shortBytes().toString();
  }

  longString(): string {
    return this.take(this.int()).toString();
  }

  value(): Value {
    const length = this.int();
    if (length >= 0) return this.take(length);
    return length === -2 ? undefined : null;
  }

  list<T>(count: number, read: () => T): T[] {
    const items: T[] = [];
    while (items.length < count) items.push(read());
    return items;
  }
}

export function skipPayload(reader: Reader): void {
  if (flagsOf(reader.frame) & Flag.payload)
    reader.list(reader.short(), () => [reader.string(), reader.value()]);
}

export function short(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(2);
  bytes.writeUInt16BE(value);
  return bytes;
}

export function int(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value);
  return bytes;
}

export const shortBytes = (bytes: Buffer): Buffer => Buffer.concat([short(bytes.length), bytes]);
export const string = (text: string): Buffer => shortBytes(Buffer.from(text).subarray(0, 0xffff));
export const value = (bytes: Value): Buffer => (bytes ? Buffer.concat([int(bytes.length), bytes]) : int(-1));

/** Joins parts, of which the first starts with a header, and puts the body's length right. */
export function assemble(parts: Buffer[]): Buffer {
  const frame = Buffer.concat(parts);
  frame.writeInt32BE(frame.length - HEADER_BYTES, 5);
  return frame;
}

/** The stream is filled in when the response is sent. */
export function response(opcode: number, ...body: Buffer[]): Buffer {
  return assemble([Buffer.from([RESPONSE | VERSION, 0, 0, 0, opcode, 0, 0, 0, 0]), ...body]);
}

/** Calls `receive` with each whole frame that arrives. */
export function readFrames(socket: Socket, receive: (frame: Buffer) => void): void {
  let chunks: Buffer[] = [];
  let held = 0;
  let needed = HEADER_BYTES;
  socket.on('data', (chunk: Buffer) => {
    chunks.push(chunk);
    held += chunk.length;
    if (held < needed) return;
    let data = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    for (;;) {
      needed = HEADER_BYTES + (data.length < HEADER_BYTES ? 0 : data.readUInt32BE(5));
      if (needed > MAX_FRAME_BYTES) return void socket.destroy();
      if (data.length < needed) break;
      receive(data.subarray(0, needed));
      data = data.subarray(needed);
    }
    chunks = data.length > 0 ? [data] : [];
    held = data.length;
  });
}

/** Sends all frames of one turn of the event loop in one write: system calls are a proxy's main cost. */
export function frameWriter(socket: Socket): (frame: Buffer) => void {
  let frames: Buffer[] = [];
  const flush = (): void => {
    if (socket.writable) socket.write(Buffer.concat(frames));
    frames = [];
  };
  return (frame) => {
    if (frames.push(frame) === 1) setImmediate(flush);
  };
}
