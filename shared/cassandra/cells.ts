/** A value's bytes. Null is an absent value; an empty Buffer is an empty one. */
export type Cell = Buffer | null;

const CUT_SHORT = 'A CQL value is cut short';

/** Splits values that each follow their 4-byte length: a row, a tuple, a user type, or a collection's body. */
export function splitCells(data: Buffer, start = 0): Cell[] {
  const cells: Cell[] = [];
  for (let at = start; at < data.length;) {
    const length = at + 4 <= data.length ? data.readInt32BE(at) : Infinity;
    at += 4;
    if (at + length > data.length) throw new Error(CUT_SHORT);
    cells.push(length < 0 ? null : data.subarray(at, (at += length)));
  }
  return cells;
}

export function joinCells(cells: readonly Cell[]): Buffer {
  return Buffer.concat(cells.flatMap((cell) => (cell ? [int32(cell.length), cell] : [int32(-1)])));
}

export function collection(count: number, elements: readonly Cell[]): Buffer {
  return Buffer.concat([int32(count), joinCells(elements)]);
}

/** A collection's elements; a map's keys and values take turns. */
export function elementsOf(collection: Buffer): Cell[] {
  return splitCells(collection, 4);
}

/** Where the `count` cells from `start` end. */
export function endOfCells(data: Buffer, count: number, start = 0): number {
  let at = start;
  for (let cell = 0; cell < count; cell++)
    at += at + 4 <= data.length ? 4 + Math.max(0, data.readInt32BE(at)) : Infinity;
  if (at > data.length) throw new Error(CUT_SHORT);
  return at;
}

export function sameCell(a: Cell | undefined, b: Cell | undefined): boolean {
  return a && b ? a.equals(b) : !a && !b;
}

export function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value);
  return bytes;
}

export function int64(value: bigint): Buffer {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64BE(value);
  return bytes;
}

/** Two's complement, in as few bytes as hold it unless `size` is given. */
export function integerBytes(value: bigint, size = 1): Buffer {
  while (BigInt.asIntN(size * 8, value) !== value) size++;
  const hex = BigInt.asUintN(size * 8, value).toString(16);
  return Buffer.from(hex.padStart(size * 2, '0'), 'hex');
}

export function integerOf(bytes: Buffer): bigint {
  return BigInt.asIntN(bytes.length * 8, BigInt(`0x0${bytes.toString('hex')}`));
}

/** The bytes that a partitioner hashes. Each part of a composite key has its length before it, and a zero after. */
export function routingKey(key: Buffer[]): Buffer {
  if (key.length === 1) return Buffer.concat(key);
  return Buffer.concat(key.flatMap((part) => [int32(part.length).subarray(2), part, Buffer.of(0)]));
}
