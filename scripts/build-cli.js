// Bundles the command line over what tsc made of it: finding and reading 300 modules is a third of its start.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath, URL } from 'node:url';
import { build } from 'esbuild';

const ROOT = new URL('..', import.meta.url);
const FOLDER = new URL('dist/local/cli/', ROOT);
const { dependencies } = JSON.parse(readFileSync(new URL('package.json', ROOT), 'utf8'));

/** It finds the dashboard's files by its own place, so it stays there. */
const assetsInPlace = {
  name: 'assets in place',
  setup: (bundler) =>
    bundler.onResolve({ filter: /\/assets\.js$/ }, () => ({
      path: '../../functions/assets.js',
      external: true,
    })),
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
  plugins: [assetsInPlace],
  footer: { js: '/*! Built with Zod (c) Colin McDonnell, under the MIT licence. */' },
  logLevel: 'warning',
});
