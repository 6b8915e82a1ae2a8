import type { DatasetName } from '../database/database.js';

/** Every identifier goes through here, so that capitals, reserved words and quotes stay what they are. */
export function quote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

export function qualified({ database, name }: DatasetName): string {
  return `${quote(database)}.${quote(name)}`;
}

export function textLiteral(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** `"a", "b"` */
export function nameList(columns: readonly { name: string }[]): string {
  return columns.map(({ name }) => quote(name)).join(', ');
}

/** `"a" = ? AND "b" = ?` */
export function equalities(columns: readonly { name: string }[]): string {
  return columns.map(({ name }) => `${quote(name)} = ?`).join(' AND ');
}
