// Plays the histories of many seeds side by side, and shrinks those that fail.
import fc from 'fast-check';
import { MongoClient } from 'mongodb';
import { type MongoServerOptions, startMongod } from '../../local/servers/mongod.js';
import { drawOf, topologyOf } from './draw.js';
import { type Check, describeHistory } from './history.js';
import { Lane, type Played } from './lane.js';

export interface Search extends Pick<MongoServerOptions, 'version'> {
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

async function playSeed(lane: Lane, seed: number, { path, shrinkSeconds }: Search): Promise<Result> {
  const began = Date.now();
  const { histories, parameters } = drawOf(seed, path);
  const tried = new Set<string>();
  let kept: Played | undefined;
  let shrinkUntil = Infinity;
  const holds = fc.asyncProperty(histories, async (history) => {
    const text = describeHistory(history);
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
  const { seeds, atOnce, version, without, onResult } = options;
  const server = await startMongod({ version });
  const target = { uri: server.uri, client: await MongoClient.connect(server.uri) };
  let queue = [...seeds];
  const work = async (lane: Lane) => {
    while (queue.length > 0) {
      // A lane keeps to its topology while it can, as a cluster takes long to start.
      const suiting = queue.findIndex((seed) => topologyOf(seed) === lane.topology);
      const [seed] = queue.splice(Math.max(0, suiting), 1);
      if (onResult(await playSeed(lane, seed, options))) queue = queue.filter((each) => each < seed);
    }
    await lane.stop();
  };
  const lanes = Array.from({ length: atOnce }, () => new Lane(target, { version, without }));
  try {
    await Promise.all(lanes.map(work));
  } finally {
    queue = [];
    await Promise.all(lanes.map((lane) => lane.stop()));
    await target.client.close();
    await server.stop();
  }
}

/** All that is needed to understand a failure, and to see it again. */
export function describeFailure(
  { seed, path, history, failure, evidence }: Result,
  version?: string,
): string {
  const again = `npm run soak -- --histories --seed ${seed} --path ${path}${version ? ` --version ${version}` : ''}`;
  return [
    `${failure?.kind}: ${describeHistory(history)}`,
    failure?.message,
    'What happened:',
    ...evidence.map((line) => `  ${line}`),
    `To run it again: ${again}`,
  ].join('\n');
}
