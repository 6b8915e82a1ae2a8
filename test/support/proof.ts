// For the tests of the verdict: an app that the command line can reach too, and ways to read a proof.
import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import type { Document } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { proofLines } from '../../local/cli/render/proof.js';
import { summaryOf } from '../../local/cli/render/summary.js';
import type { LocalAppOptions } from '../../local/local-app.js';
import { isActive, type RunOptions } from '../../shared/migration/migration.js';
import type { Report } from '../../shared/migration/report.js';
import { openSqliteStore } from '../../shared/store/sqlite-store.js';
import { cli, tempFolder } from './cli.js';
import type { MongoBench } from './mongo-judge.js';
import { onlineApp } from './online.js';

const API_KEY = 'a-key-for-the-proof-tests';

export type Item = Document & { _id: number };
type Proof = Report['proof'];

/** `state`: a folder that holds a store already. */
export async function provingApp(
  t: TestContext,
  uris: { source: string; target: string },
  { state = tempFolder(), ...options }: Partial<LocalAppOptions> & { state?: string } = {},
) {
  const store = openSqliteStore(state);
  const app = await onlineApp(t, uris, { ...options, store });
  t.after(() => store.close());
  const { operations, settled } = app;
  const perform = async (operation: 'verify' | 'repair' | 'replay', given?: RunOptions) => {
    await operations.perform('test', operation, given);
    return settled();
  };
  let served: Promise<{ url: string }> | undefined;
  return {
    ...app,
    verify: () => perform('verify'),
    repair: (given?: RunOptions) => perform('repair', given),
    replay: () => perform('replay'),
    async pause(name = 'test') {
      await operations.pause(name);
      return settled(name);
    },
    async cutOver(given?: { force: boolean }) {
      await operations.cutover('test', given);
      const answered = ({ state, sync }: Report) => !isActive(state) || sync?.cutover === 'refused';
      return app.reaches('the cutover is answered', answered);
    },
    /** The command line, on this app's state folder. */
    cli: (...args: string[]) => cli([...args, '--state', state], app.env),
    /** The command line, through this app's HTTP routes. */
    async overHttp(...args: string[]) {
      served ??= app.app.functions().then((host) => host.listen({ port: 0, apiKey: API_KEY, timers: false }));
      return cli([...args, '--url', (await served).url], { RANGEFERRY_API_KEY: API_KEY });
    },
  };
}

export type ProvingApp = Awaited<ReturnType<typeof provingApp>>;

/** A collection in the source, and its namesake in the target. */
export function sidesOf(
  { source, target }: Pick<MongoBench, 'source' | 'target'>,
  db: string,
  name = 'items',
) {
  return { source: source.db(db).collection<Item>(name), target: target.db(db).collection<Item>(name) };
}

/** Documents with the ids from `from` up to, and without, `to`. */
export function items(from: number, to: number, more: (id: number) => Document = () => ({})): Item[] {
  return Array.from({ length: to - from }, (_, at) => ({ _id: from + at, n: from + at, ...more(from + at) }));
}

export function printed(report: Report) {
  return summaryOf(report, {}).join('\n');
}

/** A failure shows what the terminal would have. */
export function assertExit(report: Report, code: number, cutover?: string) {
  const seen = [exitCodeOf(report), cutover && report.sync?.cutover];
  assert.deepEqual(seen, [code, cutover], `Ended with ${seen.join(' ')}:\n${printed(report)}`);
}

/** The worst result of each check. */
export function resultsOf(proof: Proof) {
  const results: Record<string, string> = {};
  for (const wanted of ['passed', 'skipped', 'failed']) {
    for (const { check, result } of proof?.checks ?? []) if (result === wanted) results[check] = result;
  }
  return results;
}

export function detailOf(proof: Proof, check: string) {
  const entries = proof?.checks.filter((entry) => entry.check === check) ?? [];
  return entries.map(({ dataset, detail }) => `${dataset ?? ''} ${detail}`).join('\n');
}

/** The verdict, and the results of the checks that are named. */
export function assertProof(proof: Proof, verdict: string, expected: Record<string, string> = {}) {
  const results = resultsOf(proof);
  const named = Object.fromEntries(Object.keys(expected).map((check) => [check, results[check]]));
  assert.deepEqual([proof?.verdict, named], [verdict, expected], proof && proofLines(proof).join('\n'));
}

export function assertSafe(report: Report) {
  assertExit(report, 0, 'safe');
  assertProof(report.sync?.proof, 'identical', { quiet: 'passed' });
}
