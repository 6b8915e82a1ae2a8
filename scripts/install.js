// Lets `npm test` and `npm run demo` work in a fresh clone. Plain JavaScript: it runs before anything is installed.
import { execSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { fileURLToPath, URL } from 'node:url';

const path = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));

const [major, minor] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(
    `rangeferry needs Node.js 20.19 or later, and this is ${process.versions.node}. Install a newer one.`,
  );
  process.exit(2);
}

const installed = path('node_modules/.package-lock.json');
const lock = path('package-lock.json');
if (!existsSync(installed) || statSync(installed).mtimeMs < statSync(lock).mtimeMs) {
  try {
    // Without the project's own scripts: whoever called this builds next.
    execSync('npm ci --no-audit --ignore-scripts --include=dev', { cwd: path(''), stdio: ['ignore', 2, 2] });
  } catch {
    console.error('The dependencies could not be installed. Run "npm ci" to see why.');
    process.exit(2);
  }
}
