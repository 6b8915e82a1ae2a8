import type { RawRecord, Verdict } from '../database/database.js';
import { BsonType, MalformedBson } from './raw-bson.js';

/** A document on its way, as the bytes that the server sent: a stretch of the reply that brought it. */
export class RawDocument implements RawRecord {
  /** An insert was refused as a duplicate, so that a retry need not pay for another. */
  duplicate = false;
  /** It could not be reshaped as the job asks, and must not be written. */
  unfit: Verdict | undefined;
  /** A target holds it beside another with the same key, on another shard, and the source does not hold it. */
  stray = false;
  #bytes: Buffer | undefined;

  constructor(
    public block: Buffer,
    public start = 0,
    readonly size = block.length,
  ) {}

  /** Made on demand: a plain copy needs none, and a million of them cost more than the copying. */
  get bytes(): Buffer {
    return (this.#bytes ??= this.block.subarray(this.start, this.start + this.size));
  }

  keep(): void {
    this.#bytes = this.block = Buffer.from(this.bytes);
    this.start = 0;
  }
}

export function rawDocument(bytes: Buffer): RawDocument {
  return new RawDocument(bytes);
}

/** The documents of a BSON array. They are moved together within it, so that neighbours can be sent as one piece. */
export function unpackDocuments(array: Buffer): RawDocument[] {
  const documents: RawDocument[] = [];
  const end = array.length - 1;
  let packed: number | undefined;
  for (let at = 4; at < end;) {
    if (array[at] !== BsonType.object) throw new MalformedBson('a batch holds something that is no document');
    let start = at + 1;
    while (start < end && array[start] !== 0) start++;
    const size = ++start + 4 <= end ? array.readInt32LE(start) : 0;
    at = start + size;
    if (size < 5 || at > end) throw new MalformedBson('a document runs past the end of its batch');
    packed ??= start;
    if (packed !== start) array.copyWithin(packed, start, at);
    documents.push(new RawDocument(array, packed, size));
    packed += size;
  }
  return documents;
}

/** The replies that these documents lie in. */
export function blocksOf(documents: readonly RawDocument[]): Buffer[] {
  return documents
    .filter(({ block }, index) => block !== documents[index + 1]?.block)
    .map(({ block }) => block);
}

/** The documents' bytes, in order, in as few pieces as takes no copying. */
export function piecesOf(documents: readonly RawDocument[]): Buffer[] {
  const pieces: Buffer[] = [];
  let first: RawDocument | undefined;
  for (let index = 0, document = documents[0]; document; document = documents[index]) {
    first ??= document;
    const end = document.start + document.size;
    const next = documents[++index];
    if (next?.block === document.block && next.start === end) continue;
    if (end > first.block.length) throw new Error('A document was to be sent after its page had been freed.');
    pieces.push(first.block.subarray(first.start, end));
    first = undefined;
  }
  return pieces;
}
