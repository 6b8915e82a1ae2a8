// Plays the histories of many seeds side by side, and shrinks those that fail.
import fc from 'fast-check';
import { drawOf } from './draw.js';
import type { Check } from './history.js';
import type { Kind } from './kind.js';
import { Lane, type Played } from './lane.js';

export interface Search {
  kind: Kind;
  version?: string;
  seeds: number[];
  atOnce: number;
  /** Where an earlier shrinking of the one seed ended. */
  path?: string;
  /** How long each failure is shrunk for. */
  shrinkSeconds: number;
  /** The check that the app is made to pass always. */
  without?: Check;
  /** Gives true when no later seed is to be begun. */
  onResult(result: Result): boolean | void;
}

/** Of a failure: the shortest history that was found to fail in the same way. */
export interface Result extends Played {
  seed: number;
  path?: string;
  seconds: number;
}

async function playSeed(lane: Lane, seed: number, { kind, path, shrinkSeconds }: Search): Promise<Result> {
  const began = Date.now();
  const { histories, parameters } = drawOf(kind, seed, path);
  const tried = new Set<string>();
  let kept: Played | undefined;
  let shrinkUntil = Infinity;
  const holds = fc.asyncProperty(histories, async (history) => {
    const text = kind.describe(history);
    if (tried.has(text) || Date.now() >= shrinkUntil) return true;
    tried.add(text);
    const played = await lane.play(history);
    if (kept && played.failure?.kind !== kept.failure?.kind) return true;
    if (!kept) shrinkUntil = Date.now() + shrinkSeconds * 1000;
    kept = played;
    return !played.failure;
  });
  const details = await fc.check(holds, parameters);
  if (!kept) throw details.errorInstance;
  return {
    ...kept,
    seed,
    path: details.counterexamplePath ?? undefined,
    seconds: (Date.now() - began) / 1000,
  };
}

export async function search(options: Search) {
  const { kind, seeds, atOnce, version, without, onResult } = options;
  const servers = await kind.start(version);
  let queue = [...seeds];
  const nextFor = (lane: Lane, isFirst: boolean) => {
    const on = (topology?: string) => queue.find((seed) => kind.topologyOf(seed) === topology);
    const light = queue.find((seed) => kind.topologyOf(seed) !== kind.heavy);
    // A lane keeps to its topology while it can, as a cluster takes long to start.
    return (isFirst ? on(kind.heavy) : undefined) ?? on(lane.topology) ?? light;
  };
  const work = async (lane: Lane, index: number) => {
    for (let next; (next = nextFor(lane, index === 0)) !== undefined;) {
      const seed = next;
      queue = queue.filter((each) => each !== seed);
      if (onResult(await playSeed(lane, seed, options))) queue = queue.filter((each) => each < seed);
    }
    await lane.stop();
  };
  const lanes = Array.from({ length: atOnce }, () => new Lane(servers, without));
  try {
    await Promise.all(lanes.map(work));
  } finally {
    queue = [];
    await Promise.all(lanes.map((lane) => lane.stop()));
    await servers.stop();
  }
}

/** All that is needed to understand a failure, and to see it again. */
export function describeFailure(
  { seed, path, history, failure, evidence }: Result,
  { kind, version }: Pick<Search, 'kind' | 'version'>,
): string {
  const again = `npm run soak -- --histories --database ${kind.name} --seed ${seed} --path ${path}${version ? ` --version ${version}` : ''}`;
  return [
    `${failure?.kind}: ${kind.describe(history)}`,
    failure?.message,
    'What happened:',
    ...evidence.map((line) => `  ${line}`),
    `To run it again: ${again}`,
  ].join('\n');
}
