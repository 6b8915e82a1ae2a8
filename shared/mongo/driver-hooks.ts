import { createRequire } from 'node:module';
import { fieldsOf, fromFields, type RawField, type RawValue } from './raw-bson.js';

// The driver has no public way to send BSON that is already encoded. This file, and no other, reaches into it.
// The driver's version is pinned, and a test fails when the hook no longer holds.

/** A top-level field of a command, sent as the bytes it is. */
export class Verbatim {
  constructor(readonly value: RawValue) {}
}

/** The documents or statements of a write command, sent as an OP_MSG document sequence. */
export class Sequence {
  constructor(readonly documents: readonly Buffer[]) {}
}

interface MessageInternals {
  makeSections: (this: MessageInternals, buffers: Uint8Array[], command: Record<string, unknown>) => number;
  serializeBson(document: object): Buffer;
}

const { OpMsgRequest } = createRequire(import.meta.url)('mongodb/lib/cmap/commands') as {
  OpMsgRequest: { prototype: MessageInternals };
};
const { makeSections } = OpMsgRequest.prototype;
const BODY_SECTION = Buffer.of(0);

function sequenceHeader(name: string, documents: readonly Buffer[]): Buffer {
  const header = Buffer.from(`\x01\0\0\0\0${name}\0`, 'latin1');
  header.writeInt32LE(
    documents.reduce((size, document) => size + document.length, header.length - 1),
    1,
  );
  return header;
}

// Commands without our two classes take the driver's own path, so other clients in the process are not affected.
OpMsgRequest.prototype.makeSections = function (buffers, command) {
  const ordinary: Record<string, unknown> = {};
  const verbatim: RawField[] = [];
  const sequences: Buffer[] = [];
  for (const [name, value] of Object.entries(command)) {
    if (value instanceof Verbatim) verbatim.push({ ...value.value, name: Buffer.from(name) });
    else if (value instanceof Sequence)
      sequences.push(sequenceHeader(name, value.documents), ...value.documents);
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
