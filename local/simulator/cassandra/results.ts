import {
  assemble,
  Flag,
  flagsOf,
  int,
  Opcode,
  opcodeOf,
  Reader,
  response,
  short,
  shortBytes,
  skipPayload,
  string,
  value,
  type Value,
} from './wire.js';

export const ResultKind = { void: 1, rows: 2, setKeyspace: 3, prepared: 4, schemaChange: 5 } as const;

const MetadataFlag = { globalTable: 0x01, morePages: 0x02, none: 0x04 } as const;
const TypeId = {
  custom: 0x00,
  text: 0x0d,
  list: 0x20,
  map: 0x21,
  set: 0x22,
  udt: 0x30,
  tuple: 0x31,
} as const;
const CHARGE_KEY = Buffer.concat([short(1), string('RequestCharge'), int(8)]);

export interface Prepared {
  id: Buffer;
  /** Which bound values form the partition key; empty unless all of it is bound. */
  keyIndexes: number[];
  columns: string[];
}

/** A reader that stands where a response's custom payload belongs. */
function atPayload(frame: Buffer): Reader {
  const reader = new Reader(frame);
  if (flagsOf(frame) & Flag.tracing) reader.take(16);
  if (flagsOf(frame) & Flag.warning) reader.list(reader.short(), () => reader.shortBytes());
  return reader;
}

/** A reader that stands behind the result's kind, if the frame is a result of that kind. */
export function resultOf(frame: Buffer, kind: number): Reader | undefined {
  if (opcodeOf(frame) !== Opcode.result) return undefined;
  const reader = atPayload(frame);
  skipPayload(reader);
  return reader.int() === kind ? reader : undefined;
}

export function withCharge(frame: Buffer, ru: number): Buffer {
  const { offset } = atPayload(frame);
  const charge = Buffer.allocUnsafe(8);
  charge.writeDoubleBE(ru);
  const charged = assemble([frame.subarray(0, offset), CHARGE_KEY, charge, frame.subarray(offset)]);
  charged.writeUInt8(flagsOf(frame) | Flag.payload, 1);
  return charged;
}

export function parsePrepared(frame: Buffer): Prepared | undefined {
  const reader = resultOf(frame, ResultKind.prepared);
  if (!reader) return undefined;
  const id = Buffer.from(reader.shortBytes());
  const flags = reader.int();
  const count = reader.int();
  const keyIndexes = reader.list(reader.int(), () => reader.short());
  readColumns(reader, flags, count);
  return { id, keyIndexes, columns: readRowsMetadata(reader).names ?? [] };
}

/** The size of a result's cells, each with its length, without the description of the columns. */
export function rowBytes(frame: Buffer): number {
  const reader = resultOf(frame, ResultKind.rows);
  if (!reader) return 0;
  readRowsMetadata(reader);
  return frame.length - reader.offset - 4;
}

/** Replaces cells by column name. `preparedColumns` serves a client that asked to be spared the names. */
export function replaceCells(frame: Buffer, cells: Map<string, Buffer>, preparedColumns: string[]): Buffer {
  const reader = resultOf(frame, ResultKind.rows);
  if (!reader) return frame;
  const { count, names = preparedColumns } = readRowsMetadata(reader);
  const rows = reader.int();
  const head = frame.subarray(0, reader.offset);
  const old: Value[] = reader.list(rows * count, () => reader.value());
  return assemble([head, ...old.map((cell, i) => value(cells.get(names[i % count] ?? '') ?? cell))]);
}

export function withoutRows(frame: Buffer): Buffer {
  const reader = resultOf(frame, ResultKind.rows);
  if (!reader) return frame;
  readRowsMetadata(reader);
  return assemble([frame.subarray(0, reader.offset), int(0)]);
}

export function asLastPage(frame: Buffer): Buffer {
  const reader = resultOf(frame, ResultKind.rows);
  if (!reader) return frame;
  const head = frame.subarray(0, reader.offset);
  const flags = reader.int();
  const count = reader.int();
  if (flags & MetadataFlag.morePages) reader.value();
  return assemble([head, int(flags & ~MetadataFlag.morePages), int(count), frame.subarray(reader.offset)]);
}

/** A table of text columns that exists in the simulator alone. */
export interface TextTable {
  keyspace: string;
  table: string;
  columns: string[];
}

export function textRows(table: TextTable, rows: string[][]): Buffer {
  const cells = rows.flat().map((text) => value(Buffer.from(text)));
  return response(Opcode.result, int(ResultKind.rows), textMetadata(table), int(rows.length), ...cells);
}

export function textPrepared(id: Buffer, table: TextTable, markers: string[]): Buffer {
  const bound = textMetadata({ ...table, columns: markers }, int(0));
  return response(Opcode.result, int(ResultKind.prepared), shortBytes(id), bound, textMetadata(table));
}

function textMetadata({ keyspace, table, columns }: TextTable, ...keyIndexes: Buffer[]): Buffer {
  return Buffer.concat([
    int(MetadataFlag.globalTable),
    int(columns.length),
    ...keyIndexes,
    string(keyspace),
    string(table),
    ...columns.flatMap((name) => [string(name), short(TypeId.text)]),
  ]);
}

function readRowsMetadata(reader: Reader): { count: number; names?: string[] } {
  const flags = reader.int();
  const count = reader.int();
  if (flags & MetadataFlag.morePages) reader.value();
  return flags & MetadataFlag.none ? { count } : { count, names: readColumns(reader, flags, count) };
}

function readColumns(reader: Reader, flags: number, count: number): string[] {
  const skipTable = (): unknown => reader.list(2, () => reader.shortBytes());
  if (flags & MetadataFlag.globalTable) skipTable();
  return reader.list(count, () => {
    if (!(flags & MetadataFlag.globalTable)) skipTable();
    const name = reader.string();
    skipType(reader);
    return name;
  });
}

function skipType(reader: Reader): void {
  const id = reader.short();
  if (id === TypeId.custom) reader.shortBytes();
  else if (id === TypeId.list || id === TypeId.set) skipType(reader);
  else if (id === TypeId.map) reader.list(2, () => skipType(reader));
  else if (id === TypeId.tuple) reader.list(reader.short(), () => skipType(reader));
  else if (id === TypeId.udt) {
    reader.list(2, () => reader.shortBytes());
    reader.list(reader.short(), () => [reader.shortBytes(), skipType(reader)]);
  }
}
