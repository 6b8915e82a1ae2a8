import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
/** `npm test` builds first and says so; a test that is run by itself takes the source as it is. */
const entry = () =>
  process.env.RANGEFERRY_TEST_BUILT
    ? [join(root, 'dist/local/cli/main.js')]
    : ['--import', import.meta.resolve('tsx'), join(root, 'local/cli/main.ts')];

const folders: string[] = [];
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** Removed when the test process ends. */
export function tempFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'rangeferry-test-')));
  return folders.at(-1)!;
}

export function writeJob(job: object) {
  const path = join(tempFolder(), 'job.json');
  writeFileSync(path, JSON.stringify(job));
  return path;
}

/** Starts the real command line in a process of its own. */
export function startCli(args: string[], env: Record<string, string> = {}) {
  const child = spawn(process.execPath, [...entry(), ...args], {
    env: { ...process.env, RANGEFERRY_KEY_VAULT_URL: '', RANGEFERRY_STATE: tempFolder(), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const kill = () => child.kill('SIGKILL');
  process.on('exit', kill);
  const ended = new Promise<number | null>((resolve) => child.on('close', resolve)).then((code) => {
    process.off('exit', kill);
    return { code, ...output, all: output.stdout + output.stderr, json: () => JSON.parse(output.stdout) };
  });
  return { child, output, ended };
}

export function cli(args: string[], env?: Record<string, string>) {
  return startCli(args, env).ended;
}

/** Waits until `check` gives something truthy. The limit is only there to end a test that would hang. */
export async function until<T>(what: string, check: () => T | Promise<T>, limitMs = 120_000) {
  const deadline = Date.now() + limitMs;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
    await new Promise((resolve) => setTimeout(resolve, 25));
  }
}
