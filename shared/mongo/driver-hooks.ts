import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type { Binary, RunCommandOptions } from 'mongodb';
import { free } from '../util/free.js';
import { fieldsOf, fromFields, type RawField, type RawValue } from './raw-bson.js';

// The driver has no public way to send BSON that is already encoded, or to leave a reply undecoded. This file, and no
// other, reaches into it. The driver's version is pinned, and a test fails when a hook no longer holds.
// Commands that use nothing exported here take the driver's own path, so other clients in the process are not affected.

/** A top-level field of a command, sent as the bytes it is. */
export class Verbatim {
  constructor(readonly value: RawValue) {}
}

/** The documents or statements of a write command, sent as an OP_MSG document sequence. A piece may hold several. */
export class Sequence {
  constructor(readonly pieces: readonly Buffer[]) {}
}

/** As a command's options, makes a reply that is no error arrive as a Buffer, whose memory is the caller's. */
export const UNDECODED = { fieldsAsRaw: {} } satisfies RunCommandOptions;

interface MessageInternals {
  command?: Record<string, unknown>;
  toBin(): Uint8Array[];
  makeSections: (this: MessageInternals, buffers: Uint8Array[], command: Record<string, unknown>) => number;
  serializeBson(document: object): Buffer;
}

interface ReplyInternals {
  $clusterTime: { signature?: { hash?: Binary } } | null;
  toBytes(): Buffer;
  toObject(): unknown;
}

interface ConnectionInternals {
  socket: Socket;
  command: (
    this: ConnectionInternals,
    namespace: unknown,
    command: unknown,
    options?: RunCommandOptions,
    replyType?: unknown,
  ) => Promise<ReplyInternals>;
  writeCommand: (
    this: ConnectionInternals,
    message: MessageInternals,
    options: { agreedCompressor: string; timeoutContext?: { csotEnabled(): boolean } },
  ) => Promise<void>;
}

const require = createRequire(import.meta.url);

function prototypeOf<T>(module: string, name: string): T {
  return (require(`mongodb/lib/${module}`) as Record<string, { prototype: T }>)[name]?.prototype as T;
}

const message = prototypeOf<MessageInternals>('cmap/commands', 'OpMsgRequest');
const connection = prototypeOf<ConnectionInternals>('cmap/connection', 'Connection');
const { makeSections } = message;
const { command: runCommand, writeCommand } = connection;
const BODY_SECTION = Buffer.of(0);

function sequenceHeader(name: string, pieces: readonly Buffer[]): Buffer {
  const header = Buffer.from(`\x01\0\0\0\0${name}\0`, 'latin1');
  header.writeInt32LE(
    pieces.reduce((size, piece) => size + piece.length, header.length - 1),
    1,
  );
  return header;
}

message.makeSections = function (buffers, command) {
  const ordinary: Record<string, unknown> = {};
  const verbatim: RawField[] = [];
  const sequences: Buffer[] = [];
  for (const [name, value] of Object.entries(command)) {
    if (value instanceof Verbatim) verbatim.push({ ...value.value, name: Buffer.from(name) });
    else if (value instanceof Sequence) sequences.push(sequenceHeader(name, value.pieces), ...value.pieces);
    else ordinary[name] = value;
  }
  if (verbatim.length + sequences.length === 0) return makeSections.call(this, buffers, command);
  const sections = [
    BODY_SECTION,
    fromFields([...fieldsOf(this.serializeBson(ordinary)), ...verbatim]),
    ...sequences,
  ];
  buffers.push(...sections);
  return sections.reduce((size, section) => size + section.length, 0);
};

// The driver would first copy the pieces into one buffer. Compression and `timeoutMS` are left to it.
connection.writeCommand = function (request, options) {
  const direct =
    options.agreedCompressor === 'none' &&
    !options.timeoutContext?.csotEnabled() &&
    Object.values(request.command ?? {}).some((value) => value instanceof Sequence);
  if (!direct) return writeCommand.call(this, request, options);
  const pieces = request.toBin();
  // A failure reaches the driver through the socket's own events.
  return new Promise((sent) => {
    this.socket.cork();
    for (const [index, piece] of pieces.entries())
      this.socket.write(piece, index === pieces.length - 1 ? () => sent() : undefined);
    this.socket.uncork();
  });
};

async function undecodedReply(socket: Socket, run: () => Promise<ReplyInternals>): Promise<ReplyInternals> {
  const chunks: Buffer[] = [];
  const collect = (chunk: Buffer): number => chunks.push(chunk);
  socket.on('data', collect);
  const reply = await run().finally(() => socket.off('data', collect));
  // The driver has joined them into a buffer of the reply's own.
  free(chunks);
  // The one view of a reply that the driver keeps: it sends the signature back with later commands.
  const hash = reply.$clusterTime?.signature?.hash;
  if (hash) hash.buffer = Buffer.from(hash.buffer);
  reply.toObject = () => reply.toBytes();
  return reply;
}

connection.command = function (namespace, command, options, replyType) {
  const run = (): Promise<ReplyInternals> => runCommand.call(this, namespace, command, options, replyType);
  return options?.fieldsAsRaw === UNDECODED.fieldsAsRaw ? undecodedReply(this.socket, run) : run();
};
