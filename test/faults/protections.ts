// The protections that the soak must miss when they are gone, and how to take each out of a copy of the project.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempFolder } from '../support/cli.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

interface Patch {
  file: string;
  /** Each text must occur exactly once. */
  edits: [text: string, replacement: string][];
}

const STORE_CHUNKS = 'if (chunks.length > 0) await this.shelf.store.put(this.shelf.partition, chunks);';
const CONFIRM = 'await this.#confirm((this.#unconfirmed = { range, items: items.length }));';

/** A refused write is made again over what is stored now, so that the faults that wait for a `replace` still strike. */
function unconditional(write: string): Patch['edits'][number] {
  const [, store, partition, key, value] = /^(.+)\.replace\((.+), (.+), (.+), .+\)$/.exec(write)!;
  const version = `(await ${store}.get(${partition}, ${key})).version`;
  return [
    write,
    `${write}.then(async (entry) => entry ?? ${store}.replace(${partition}, ${key}, ${value}, ${version}))`,
  ];
}

export const PROTECTIONS = {
  /** A checkpoint overwrites whatever is stored. */
  'lease-fence': {
    file: 'shared/ranges/lease.ts',
    edits: [unconditional('store.replace(partition, this.key, range, this.#entry.version)')],
  },
  /** A holder whose checkpoint was refused takes its successor's version for its own. */
  'attempt-check': {
    file: 'shared/ranges/lease.ts',
    edits: [['if (entry?.value.attempts !== range.attempts)', 'if (!entry)']],
  },
  /** Of two lanes that find a range free, both get it. */
  'lease-taking': {
    file: 'shared/ranges/lease.ts',
    edits: [unconditional('shelf.store.replace(shelf.partition, key, taken, version)')],
  },
  /** Counters stay as the copy left them. */
  settle: {
    file: 'shared/copy/steps.ts',
    edits: [['.some((dataset) => dataset.settle)', '.some(() => false)']],
  },
  /** A page is committed without waiting for those before it. */
  'page-order': { file: 'shared/ranges/pages.ts', edits: [['await earlier;', '']] },
  /** The cursor moves on before the target has answered. */
  acknowledgement: {
    file: 'shared/ranges/pages.ts',
    edits: [['await earlier;', 'await earlier; await work.commit({ cursor: page.cursor });']],
  },
  /** Rejects and differences are stored after the checkpoint that counts them. */
  'items-first': {
    file: 'shared/ranges/lease.ts',
    edits: [
      [STORE_CHUNKS, ''],
      [CONFIRM, CONFIRM + STORE_CHUNKS],
    ],
  },
  /** A replaced run may write to the head of its successor. */
  'run-token-writes': {
    file: 'shared/migration/migrations.ts',
    edits: [['migration.run.token === ref.token && change(migration)', 'change(migration)']],
  },
  /** A replaced run goes on with its work. */
  'run-token-work': {
    file: 'shared/migration/migration.ts',
    edits: [['migration.run.token === ref.token && ', '']],
  },
} satisfies Record<string, Patch>;

export type Protection = keyof typeof PROTECTIONS;

/** The protection's file without it. */
export function sourceWithout(name: Protection): string {
  const { file, edits } = PROTECTIONS[name];
  let source = readFileSync(join(ROOT, file), 'utf8');
  for (const [text, replacement] of edits) {
    const parts = source.split(text);
    if (parts.length !== 2) {
      throw new Error(
        `The patch "${name}" no longer applies: ${file} holds "${text}" ${parts.length - 1} times, not once. ` +
          'Bring test/faults/protections.ts up to date.',
      );
    }
    source = parts.join(replacement);
  }
  return source;
}

/** Gives the folder of a copy that lacks the protection. It is removed when this process ends. */
export function projectWithout(name: Protection): string {
  const source = sourceWithout(name);
  const copy = tempFolder();
  for (const part of [
    'dist',
    'functions',
    'local',
    'scripts',
    'shared',
    'test',
    'package.json',
    'tsconfig.json',
  ])
    cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(realpathSync(join(ROOT, 'node_modules')), join(copy, 'node_modules'), 'junction');
  writeFileSync(join(copy, PROTECTIONS[name].file), source);
  // The built command line is a bundle of the source.
  execFileSync(process.execPath, [join(copy, 'scripts/build-cli.js')], { stdio: 'inherit' });
  return copy;
}
