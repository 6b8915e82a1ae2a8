import type { Socket } from 'node:net';
import {
  asNumber,
  asString,
  editDocument,
  encodeFields,
  fieldOf,
  fieldsOf,
  itemsOf,
  type Field,
} from './raw-bson.js';

const OP_REPLY = 1;
const OP_QUERY = 2004;
const OP_MSG = 2013;
const HEADER_BYTES = 16;
const CHECKSUM_PRESENT = 1;
const MORE_TO_COME = 2;
const MAX_MESSAGE_BYTES = 48_000_000;

/** The documents of OP_MSG's kind 1 sections, by field name. */
export type Sequences = Map<string, Buffer[]>;

export interface Message {
  id: number;
  /** Came as OP_QUERY, and is answered with OP_REPLY. */
  legacy: boolean;
  expectsReply: boolean;
  body: Buffer;
  sequences: Sequences;
}

export interface Request extends Message {
  /** The command's name; for a `customAction`, the action's. */
  command: string;
  database: string;
  collection: string | undefined;
  /** A write's documents, or its update or delete statements. */
  items: Buffer[];
}

/** The write commands, and the field that holds each one's items. */
export const ITEM_FIELDS = new Map([
  ['insert', 'documents'],
  ['update', 'updates'],
  ['delete', 'deletes'],
]);

/** The messages that arrive on a socket. Nothing more is read while the consumer is busy. */
export async function* readMessages(socket: Socket): AsyncGenerator<Message, void> {
  let chunks: Buffer[] = [];
  let buffered = 0;
  let needed = HEADER_BYTES;
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    buffered += chunk.length;
    if (buffered < needed) continue;
    let rest = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    while (rest.length >= (needed = lengthNeeded(rest))) {
      yield parseMessage(rest.subarray(0, needed));
      rest = rest.subarray(needed);
    }
    chunks = rest.length > 0 ? [rest] : [];
    buffered = rest.length;
  }
}

function lengthNeeded(bytes: Buffer): number {
  if (bytes.length < HEADER_BYTES) return HEADER_BYTES;
  const length = bytes.readInt32LE();
  if (length > HEADER_BYTES && length <= MAX_MESSAGE_BYTES) return length;
  throw new RangeError(`A message cannot have ${length} bytes.`);
}

function sizedAt(bytes: Buffer, at: number): Buffer {
  const length = bytes.readInt32LE(at);
  if (length < 5 || at + length > bytes.length) throw new RangeError('A section runs past its message.');
  return bytes.subarray(at, at + length);
}

function parseMessage(bytes: Buffer): Message {
  const id = bytes.readInt32LE(4);
  const opCode = bytes.readInt32LE(12);
  const payload = bytes.subarray(HEADER_BYTES + 4);
  const sequences: Sequences = new Map();
  if (opCode === OP_QUERY) {
    const namespaceEnd = payload.indexOf(0);
    const [$db] = payload.toString('utf8', 0, namespaceEnd).split('.');
    const body = editDocument(sizedAt(payload, namespaceEnd + 9), ['$db'], encodeFields({ $db }));
    return { id, legacy: true, expectsReply: true, body, sequences };
  }
  if (opCode !== OP_MSG) throw new RangeError(`Operation code ${opCode} is not supported.`);

  const flags = bytes.readUInt32LE(HEADER_BYTES);
  const end = payload.length - (flags & CHECKSUM_PRESENT ? 4 : 0);
  let body: Buffer | undefined;
  for (let at = 0; at < end;) {
    const section = sizedAt(payload, at + 1);
    if (payload[at] === 0) body = section;
    else sequences.set(...parseSequence(section));
    at += 1 + section.length;
  }
  if (!body) throw new RangeError('A message has no body.');
  return { id, legacy: false, expectsReply: !(flags & MORE_TO_COME), body, sequences };
}

function parseSequence(section: Buffer): [string, Buffer[]] {
  const nameEnd = section.indexOf(0, 4);
  const documents: Buffer[] = [];
  for (let at = nameEnd + 1; at < section.length;) {
    const document = sizedAt(section, at);
    documents.push(document);
    at += document.length;
  }
  return [section.toString('utf8', 4, nameEnd), documents];
}

export function toRequest(message: Message): Request {
  const fields = fieldsOf(message.body);
  const named = (name: string): Field | undefined => fields.find((field) => field.name === name);
  const name = fields[0]?.name ?? '';
  const isCustom = name === 'customAction';
  const itemField = ITEM_FIELDS.get(name);
  return {
    ...message,
    command: isCustom ? (asString(fields[0]) ?? name) : name,
    database: asString(named('$db')) ?? '',
    collection: asString(isCustom || name === 'getMore' ? named('collection') : fields[0]),
    items: itemField ? (message.sequences.get(itemField) ?? itemsOf(named(itemField))) : [],
  };
}

export function isOk(reply: Buffer): boolean {
  return asNumber(fieldOf(reply, 'ok')) === 1;
}

function frame(opCode: number, responseTo: number, parts: Buffer[]): Buffer {
  const message = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...parts]);
  message.writeInt32LE(message.length, 0);
  message.writeInt32LE(responseTo, 8);
  message.writeInt32LE(opCode, 12);
  return message;
}

/** An OP_MSG without flags, so that it gets exactly one reply: no exhaust, no fire-and-forget. */
export function buildMessage(body: Buffer, sequences?: Sequences, responseTo = 0): Buffer {
  const parts = [Buffer.alloc(5), body];
  for (const [name, documents] of sequences ?? []) {
    const head = Buffer.from(`\x01\0\0\0\0${name}\0`);
    const size = documents.reduce((sum, document) => sum + document.length, head.length - 1);
    head.writeInt32LE(size, 1);
    parts.push(head, ...documents);
  }
  return frame(OP_MSG, responseTo, parts);
}

export function buildReply(to: Message, body: Buffer): Buffer {
  if (!to.legacy) return buildMessage(body, undefined, to.id);
  const prefix = Buffer.alloc(20);
  prefix.writeInt32LE(1, 16); // The number of documents returned.
  return frame(OP_REPLY, to.id, [prefix, body]);
}
