import type { DatasetName } from './database.js';

export function fullName({ database, name }: DatasetName): string {
  return `${database}.${name}`;
}

/** Splits at the first dot: a collection's name may hold dots, a database's may not. */
export function parseName(text: string): DatasetName {
  const dot = text.indexOf('.');
  return { database: text.slice(0, dot), name: text.slice(dot + 1) };
}
