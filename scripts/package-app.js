// Builds the folder that is deployed: node scripts/package-app.js writes dist/package.
import { execSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath, URL } from 'node:url';
import ts from 'typescript';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

export function filesUnder(folder) {
  return readdirSync(folder, { recursive: true }).map((file) => join(folder, file));
}

const isDeployed = (path) => !path.endsWith('.d.ts') && basename(path) !== 'sqlite-store.js';
const run = (command, cwd) => execSync(command, { cwd, stdio: ['ignore', 'inherit', 'inherit'] });

/** The project's dependencies that the code in `folder` imports, which leaves out those of the command line. */
function dependenciesUsedIn(folder, dependencies) {
  const imports = filesUnder(folder)
    .filter((file) => file.endsWith('.js'))
    .flatMap((file) => ts.preProcessFile(readFileSync(file, 'utf8'), true, true).importedFiles);
  const isUsed = ([name]) => imports.some(({ fileName }) => `${fileName}/`.startsWith(`${name}/`));
  return Object.fromEntries(Object.entries(dependencies).filter(isUsed));
}

/** Fills `folder`, which must be empty or absent. */
export function packageApp(folder) {
  const { name, version, type, main, dependencies } = JSON.parse(
    readFileSync(join(ROOT, 'package.json'), 'utf8'),
  );
  run('npm run --silent build', ROOT);
  if (!existsSync(join(ROOT, main))) throw new Error(`The build did not produce the app's entry, ${main}.`);
  for (const path of [
    'dist/functions',
    'dist/shared',
    'host.json',
    '.funcignore',
    'LICENSE',
    'package-lock.json',
  ]) {
    cpSync(join(ROOT, path), join(folder, path), { recursive: true, filter: isDeployed });
  }
  const used = dependenciesUsedIn(join(folder, 'dist'), dependencies);
  const manifest = { name, version, private: true, type, main, dependencies: used };
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
  // The project's lock file fixes the versions; npm passes over the entries that nothing here needs.
  run(
    'npm ci --omit=dev --omit=optional --ignore-scripts --no-bin-links --prefer-offline --no-audit --no-fund',
    folder,
  );
  rmSync(join(folder, 'package-lock.json'));
}

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const folder = join(ROOT, 'dist', 'package');
  rmSync(folder, { recursive: true, force: true });
  packageApp(folder);
  console.log(`The app is packaged in ${folder}`);
}
