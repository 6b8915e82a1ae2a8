import { Refusal } from '../errors.js';
import { jsonTree } from './json-tree.js';
import type { LineOf } from './parse-job.js';
import { jobFileSchema } from './shape.js';
import { offsetOf, settingsOf } from './tree-values.js';
import { lineAt, MAX_JOB_BYTES, type Tree, Unreadable } from './tree.js';
import { yamlTree } from './yaml-tree.js';

export interface JobText {
  /** Spelled and typed as the schema has them, but not yet validated. */
  fields: Record<string, unknown>;
  lineOf: LineOf;
}

/** Without a byte-order mark, UTF-16 shows in the zero half of its first character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return (first === 0xff && second === 0xfe) || second === 0 ? 'utf-16le' : 'utf-8';
}

function decode(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/^\uFEFF+/, '')
    .replace(/\r\r\n|\r\n?/g, '\n');
}

/** YAML reads nearly any JSON with a comment or a slip in it as something else, so JSON goes first. */
function treeOf(text: string): Tree {
  const damaged = text.search(/[\uFFFD\0]/);
  if (damaged >= 0) throw new Unreadable(damaged, 'it is not in UTF-8 or UTF-16. Save the file as UTF-8');
  const isJson = /^\s*(\/[/*]|\{\s*["/“])/.test(text);
  return isJson ? jsonTree(text) : yamlTree(text);
}

/** Reads a YAML or JSON job as an editor or a shell saved it. */
export function readJobText(bytes: Uint8Array): JobText {
  if (bytes.length > MAX_JOB_BYTES)
    throw new Refusal('The job file is over 1 MB. Check that it is the right file; wildcards shorten a job.');
  const text = decode(bytes);
  try {
    const tree = treeOf(text);
    if (tree.kind !== 'mapping')
      throw new Unreadable(tree.at, 'it must hold fields, such as "name: shop", each on its own line');
    const shape = jobFileSchema();
    const fields = settingsOf(tree, shape) as Record<string, unknown>;
    delete fields.$schema;
    return { fields, lineOf: (path) => lineAt(text, offsetOf(tree, shape, path)) };
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    throw new Refusal(`The job file cannot be read at line ${lineAt(text, error.at)}: ${error.message}.`);
  }
}
