export const MAX_JOB_BYTES = 1024 * 1024;
export const MAX_DEPTH = 64;
export const TOO_DEEP = `is nested more than ${MAX_DEPTH} levels deep`;

/** JSON or YAML as it was written: what a scalar means depends on its field. `at` is an offset in the text. */
export type Tree = Scalar | { kind: 'list'; at: number; items: Tree[] } | Mapping;

export interface Scalar {
  kind: 'scalar';
  at: number;
  text: string;
  quoted: boolean;
}

export interface Mapping {
  kind: 'mapping';
  at: number;
  entries: Entry[];
}

export interface Entry {
  key: string;
  at: number;
  value: Tree;
  /** Came by YAML's `<<`, so it gives way to an earlier entry. */
  inherited?: boolean;
}

/** A place in a text that cannot be read in exactly one way. The message never quotes the text. */
export class Unreadable extends Error {
  override readonly name = 'Unreadable';

  constructor(
    readonly at: number,
    message: string,
  ) {
    super(message);
  }
}

export function lineAt(text: string, at: number): number {
  return text.slice(0, at).split('\n').length;
}
