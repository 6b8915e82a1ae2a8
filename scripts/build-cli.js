// Bundles the command line over what tsc made of it: finding and reading 300 modules is a third of its start.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL, URL } from 'node:url';
import { build } from 'esbuild';

const ROOT = new URL('..', import.meta.url);
const FOLDER = new URL('dist/local/cli/', ROOT);
const { dependencies } = JSON.parse(readFileSync(new URL('package.json', ROOT), 'utf8'));

/**
 * Modules that stay where tsc put them. The first finds the dashboard's files by its own place. The store is
 * where the fault suite stops a process, and the errors it throws must be the classes that the bundle knows.
 */
const IN_PLACE = ['functions/assets.js', 'shared/store/sqlite-store.js', 'shared/errors.js'];

const leaveInPlace = {
  name: 'leave in place',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
      const { href } = pathToFileURL(resolve(resolveDir, path));
      const found = IN_PLACE.find((module) => new URL(module, ROOT).href === href);
      return found && { path: `../../${found}`, external: true };
    }),
};

for (const file of readdirSync(FOLDER)) if (file.startsWith('part-')) rmSync(new URL(file, FOLDER));
await build({
  absWorkingDir: fileURLToPath(ROOT),
  entryPoints: ['local/cli/main.ts'],
  outdir: fileURLToPath(FOLDER),
  chunkNames: 'part-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  // Zod is a hundred modules, and nothing else in the process shares it.
  external: Object.keys(dependencies).filter((name) => name !== 'zod'),
  plugins: [leaveInPlace],
  footer: { js: '/*! Built with Zod (c) Colin McDonnell, under the MIT licence. */' },
  logLevel: 'warning',
});
