import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { tempFolder } from '../support/cli.js';

export const CLI = fileURLToPath(new URL('../../dist/local/cli/main.js', import.meta.url));
const USAGE = new URL('usage.js', import.meta.url).href;

export function contestant(file: string) {
  return fileURLToPath(new URL(`contestants/${file}`, import.meta.url));
}

/** Runs a whole process, and times it from start to exit. */
export async function timed(program: string, args: string[], env: NodeJS.ProcessEnv = {}) {
  const began = performance.now();
  const child = spawn(program, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  let [stdout, stderr] = ['', ''];
  child.stdout.on('data', (text) => (stdout += text));
  child.stderr.on('data', (text) => (stderr = (stderr + text).slice(-20_000)));
  const [code] = await once(child, 'close');
  assert.equal(
    code,
    0,
    `${program} ${args.slice(0, 4).join(' ')} failed:\n${stderr.slice(-3000)}${stdout.slice(-2000)}`,
  );
  const usage = JSON.parse(/^usage (.*)$/m.exec(stderr)?.[1] ?? '{}');
  return {
    seconds: (performance.now() - began) / 1000,
    cpuSeconds: (usage.userCPUTime + usage.systemCPUTime) / 1e6,
    megabytes: usage.maxRSS / 1024,
    stdout,
  };
}

export type Timing = Awaited<ReturnType<typeof timed>>;

export function node(args: string[]) {
  return timed(process.execPath, ['--import', USAGE, ...args], { RANGEFERRY_STATE: tempFolder() });
}

export function flags(from: string, to: string, include: string) {
  return ['--from', from, '--to', to, '--include', include];
}

/** A copy alone, as the peers verify nothing. */
export function copy(from: string, to: string, include: string, ...more: (string | number)[]) {
  return node([CLI, 'run', ...flags(from, to, include), '--verify', 'off', '--json', ...more.map(String)]);
}

export type Contestants = Record<string, () => Promise<Timing>>;

/** Takes turns, in a changing order, so that a noisy minute hits all alike. `judge` checks a result and removes it. */
export async function race(contestants: Contestants, repeats: number, judge: () => Promise<void>) {
  const names = Object.keys(contestants);
  const timings = Object.fromEntries(names.map((name) => [name, [] as Timing[]]));
  for (let round = 0; round < repeats; round++) {
    for (const name of round % 2 === 0 ? names : names.toReversed()) {
      const timing = await contestants[name]();
      await judge();
      timings[name].push(timing);
    }
  }
  return (name: string, field: 'seconds' | 'cpuSeconds' | 'megabytes' = 'seconds') =>
    timings[name].map((each) => each[field]);
}
