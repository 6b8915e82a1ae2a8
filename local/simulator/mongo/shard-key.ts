import { BSONType } from 'mongodb';
import type { Collection } from './catalog.js';
import { asDocument, asNumber, fieldOf, fieldsOf, type Field } from './raw-bson.js';

/** The value at a dotted path, or the array that stands in its way. */
export function valueAt(document: Buffer | undefined, path: string): Field | undefined {
  const dot = path.indexOf('.');
  if (dot < 0) return fieldOf(document, path);
  const parent = fieldOf(document, path.slice(0, dot));
  return parent?.type === BSONType.array ? parent : valueAt(asDocument(parent), path.slice(dot + 1));
}

export function startsWithOperator(document: Buffer | undefined): boolean {
  return document !== undefined && document.toString('latin1', 5, 6) === '$';
}

/** The one value that a filter demands at `path`, if it does. */
export function valueInFilter(filter: Buffer | undefined, path: string): Field | undefined {
  const condition = fieldOf(filter, path) ?? valueAt(filter, path);
  const operators = asDocument(condition);
  if (condition) return startsWithOperator(operators) ? fieldOf(operators, '$eq') : condition;
  const all = fieldOf(filter, '$and');
  const clauses = all?.type === BSONType.array ? fieldsOf(all.value) : [];
  return clauses.map((clause) => valueInFilter(asDocument(clause), path)).find(Boolean);
}

/** Bytes that are the same for equal values, whatever the width of a number. */
export function keyBytes(value: Field): Buffer {
  const number = asNumber(value);
  return number === undefined ? value.value : Buffer.from(String(number));
}

/** The physical partition of a shard key value; all of them when the value is not known. */
export function partitionsFor(
  { offer, shardKey, namespace }: Collection,
  value: Field | undefined,
): number[] {
  const { meter } = offer;
  if (meter.partitionCount === 1) return [0];
  if (shardKey === undefined) return [meter.partitionOf(Buffer.from(namespace))];
  if (value) return [meter.partitionOf(keyBytes(value))];
  return Array.from({ length: meter.partitionCount }, (_, partition) => partition);
}
