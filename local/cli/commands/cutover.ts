import { createInterface } from 'node:readline/promises';
import { Refusal } from '../../../shared/errors.js';
import { exactNameOf } from '../../../shared/migration/migration.js';
import type { Report } from '../../../shared/migration/report.js';
import type { CutoverOptions } from '../../../shared/sync/request.js';
import { type Backend, withBackend } from '../backend.js';
import { EXIT, exitCodeOf } from '../exit-code.js';
import { conclude, follow } from '../follow.js';
import type { CommonOptions } from '../options.js';
import { proofLines, rehearsalLines } from '../render/proof.js';
import { print, printJson, tell } from '../terminal.js';

export interface CutoverFlags extends CommonOptions, CutoverOptions {
  yes?: boolean;
}

function show(report: Report, lines: string[], { json }: CommonOptions): number {
  if (json) printJson(report);
  (json ? tell : print)(...lines);
  return exitCodeOf(report);
}

/** Rehearses, and asks the person at the terminal. A rehearsal that cannot be run is no reason not to ask. */
async function isConfirmed({ operations }: Backend, name: string): Promise<boolean> {
  try {
    tell('Rehearsing the cutover. Nothing is changed yet.', '');
    tell(...rehearsalLines(await operations.cutover(name, { check: true })));
  } catch (error) {
    // The request itself is refused for the same reason, or gives the result of a cutover that has been made.
    if (error instanceof Refusal && error.kind !== 'invalid') return true;
    tell(`The rehearsal could not be run: ${(error as Error).message}`);
  }
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const question = terminal.question('\nStop all writes to the source now. Cut over? [y/N] ').catch(() => '');
  const answer = await Promise.race([question, closed]);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

/** Waits for the answer. Where no process was running the migration this one does, and pauses it again on a no. */
async function cutOver(backend: Backend, name: string, options: CutoverFlags): Promise<number> {
  const { operations, app } = backend;
  const asked = await operations.cutover(name, { force: options.force });
  if ((asked.operation !== 'migrate' || asked.state === 'completed') && asked.sync?.proof) {
    // What has been verified or repaired since is not the cutover's result.
    const { proof, message = '' } = asked.sync;
    const verification = asked.operation === 'migrate' ? asked.verification : undefined;
    const then: Report = { ...asked, state: 'completed', error: undefined, verification, proof };
    const result = `Its result was: ${message} Later writes to the source are not in the target.`;
    return show(
      then,
      [`${asked.id} was cut over ${asked.cutoverAt}.`, '', ...proofLines(proof), '', result],
      options,
    );
  }
  let report = await follow(backend, asked, ({ sync }) => sync?.cutover === 'refused');
  if (report.sync?.cutover !== 'refused') return conclude(report, options);
  if (app?.busy) {
    // It may have failed this very moment, for the cause of the refusal.
    await operations.pause(exactNameOf(report)).catch(() => undefined);
    (await app.functions()).skipTimers();
    await app.idle();
    report = await operations.report(report.id);
  }
  conclude(report, options);
  return EXIT.failed;
}

export function cutover(name: string, options: CutoverFlags): Promise<number> {
  return withBackend(options, async (backend) => {
    if (options.check) {
      const report = await backend.operations.cutover(name, { check: true });
      return show(report, rehearsalLines(report), options);
    }
    const asks = process.stdin.isTTY && process.stderr.isTTY && !options.json && !options.yes;
    if (!asks || (await isConfirmed(backend, name))) return cutOver(backend, name, options);
    tell('There was no cutover, and nothing has been changed.');
    return EXIT.failed;
  });
}
