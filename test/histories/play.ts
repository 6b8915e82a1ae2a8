// Plays one history, step by step, and has every answer judged.
import { setTimeout as sleep } from 'node:timers/promises';
import type { App } from './app.js';
import { Harms, type Moment } from './harms.js';
import {
  type Change,
  describeStep,
  type History,
  type Meanwhile,
  type Operation,
  type Step,
} from './history.js';
import { Failure, Judge } from './judge.js';
import type { Databases, Effect, Timing } from './kind.js';
import { type Command, JOB, Operator, type Outcome } from './operator.js';

/** A cutover forgives a write in its first second, and the source tells the time of a write in whole seconds. */
const LATE_MS = 2100;

function timingOf({ at, late }: Meanwhile): Timing | undefined {
  if (at === 'sync') return late ? 'late' : 'early';
  return at === 'compare' || at === 'lastSum' ? 'late' : undefined;
}

export class Play {
  /** Each step that has begun, and its answer. */
  readonly trace: string[] = [];
  lastExit: Outcome['exit'] | undefined;
  readonly #harms: Harms;
  readonly #operator: Operator;
  readonly #judge: Judge;
  readonly #online: boolean;
  #moment: Moment = 'before';
  #flawed = false;
  /** Whether a repair has written or deleted anything. */
  #repaired = false;
  /** Whether anything has changed since the last answer. */
  #unjudged = false;
  /** What the writes so far mean for the cutover under way. */
  #refuses: Effect['refuses'];

  constructor(
    private readonly history: History,
    private readonly databases: Databases,
    private readonly app: App,
  ) {
    const { mode, verify } = history.setting;
    this.#online = mode === 'online';
    this.#harms = new Harms();
    this.#judge = new Judge(databases, this.#harms, history.setting);
    this.#operator = new Operator(app, databases.cluster, {
      name: JOB,
      source: { secret: 'source' },
      target: { secret: 'target' },
      ...databases.job,
      verify,
      maxBatchSize: 20,
      giveUpAfterSeconds: 60,
      ...(this.#online ? { mode } : { incremental: mode === 'incremental' }),
    });
  }

  get harmless() {
    return this.#judge.harmless;
  }

  async toTheEnd() {
    const { before, firstRun, steps, setting } = this.history;
    for (const step of [...before, { do: 'run', meanwhile: firstRun } as const, ...steps])
      await this.#take(step);
    if (this.#moment === 'following') await this.#take({ do: 'cutover' });
    else if (this.#unjudged) await this.#take({ do: setting.mode === 'incremental' ? 'run' : 'verify' });
    await this.#judge.expectSameNextWrites();
  }

  async #take(next: Step): Promise<unknown> {
    this.trace.push(describeStep(next));
    const step = next as Operation;
    const operator = this.#operator;
    const following = this.#moment === 'following';
    switch (step.do) {
      case 'run':
        return this.#run(step.meanwhile);
      case 'verify':
        return following || this.#compare('verify', operator.verify, step.meanwhile);
      case 'repair':
        if (following) return;
        if (step.verifyFirst) await this.#compare('verify', operator.verify);
        if (step.verifyFirst && this.history.setting.verify === 'full') this.#harms.cure('repair');
        return this.#compare('repair', operator.repair({ deleteExtra: true }));
      case 'repair --undo':
        if (following || !this.#repaired) return;
        this.#harms.add();
        return this.#compare(step.do, operator.repair({ undo: true }));
      case 'cutover':
      case 'cutover --force':
        return following && this.#cutOver(step.do, step.meanwhile);
      case 'cutover --check':
        return following && this.#rehearse(step.busy);
      case 'resume --force':
        return this.#flawed && this.#syncAgain();
      case 'catchUp':
        return following && this.#catchUp();
      case 'kill':
        return this.app.killAndRestart();
      case 'pause':
        return following && operator.pause();
      default:
        return this.#change(next);
    }
  }

  async #change(change: Change, inCutover?: Timing) {
    const { cures, refuses, statements = [] } = await this.databases.undergo(change, this.#moment, inCutover);
    this.trace.push(...statements.map((statement) => `    ${statement}`));
    if (cures) this.#harms.add(cures);
    if (this.#refuses !== 'must') this.#refuses = refuses ?? this.#refuses;
    if (this.#moment !== 'before' && this.#moment !== 'ended') this.#weighStaleReads();
    this.#unjudged = true;
  }

  #weighStaleReads() {
    if (this.databases.cluster.mayReadStale) this.#harms.add();
  }

  async #run(meanwhile?: Meanwhile) {
    this.#harms.cure('run');
    this.#moment = this.#online ? 'following' : meanwhile?.at === 'verify' ? 'verifying' : 'copying';
    const outcome = await this.#perform('run', this.#operator.run, meanwhile);
    if (!this.#online) this.#moment = 'ended';
    await this.#judge.expectTrue('run', outcome, 'comparison');
    await this.#judge.expectClean('run', outcome);
  }

  async #compare(what: string, command: Command, meanwhile?: Meanwhile) {
    const outcome = await this.#perform(what, command, meanwhile);
    const { rewritten = 0, deleted = 0 } = outcome.report?.repair ?? {};
    this.#repaired ||= rewritten + deleted > 0;
    if (what === 'repair' && outcome.report) await this.#judge.noteRepair(outcome.report);
    await this.#judge.expectTrue(what, outcome, 'comparison');
    await this.#judge.expectClean(what, outcome);
  }

  async #cutOver(what: string, meanwhile?: Meanwhile) {
    this.#refuses = undefined;
    const command = this.#operator.cutover({ force: what.endsWith('--force') });
    const outcome = await this.#perform(what, command, meanwhile);
    if (outcome.report?.cutoverAt) this.#moment = 'ended';
    this.#flawed = outcome.report?.sync?.cutover === 'flawed';
    await this.#judge.expectTrue(what, outcome, 'cutover', this.#refuses === 'must');
    if (!this.#refuses || outcome.report?.sync?.cutover !== 'refused')
      await this.#judge.expectClean(what, outcome);
  }

  async #catchUp() {
    const outcome = await this.#perform('resume', this.#operator.resume());
    await this.#judge.expectClean('resume', outcome);
    return outcome.exit === 'syncing';
  }

  async #rehearse(busy: boolean) {
    if (!(await this.#catchUp())) return;
    const rehearsal = this.#operator.rehearse();
    if (busy) await this.#writeUntil(rehearsal);
    const outcome = await rehearsal;
    this.trace.push(`  cutover --check: ${outcome.exit}`);
    await this.#judge.expectClean('cutover --check', outcome);
    if (busy && !(await this.#catchUp())) return;
    await this.#judge.expectTrue('cutover --check', outcome, 'rehearsal', busy);
  }

  async #syncAgain() {
    const command = this.#operator.resume({ force: true });
    const refusal = await this.#operator.ask(command);
    if (refusal) throw new Failure('dead end', `resume --force after a flawed cutover: ${refusal.error}`);
    this.#flawed = false;
    this.#moment = 'following';
    await this.#catchUp();
  }

  async #writeUntil(answer: Promise<unknown>, inCutover?: Timing) {
    const answered = answer.then(
      () => true,
      () => true,
    );
    for (let nth = 0; ; nth++) {
      await this.#change(this.databases.busyWrite(nth), inCutover);
      if (await Promise.race([answered, sleep(60, false)])) return;
    }
  }

  async #perform(what: string, command: Command, meanwhile?: Meanwhile): Promise<Outcome> {
    this.#weighStaleReads();
    const outcome = await (meanwhile ? this.#disturbed(command, meanwhile) : this.#operator.perform(command));
    this.trace.push(`  ${what}: ${outcome.exit}`);
    this.lastExit = outcome.exit;
    this.#unjudged = false;
    if (outcome.report) {
      await this.#judge.noteBeginning(outcome.report);
      this.#judge.expectSameCutover(what, outcome.report);
    }
    return outcome;
  }

  async #disturbed(command: Command, meanwhile: Meanwhile): Promise<Outcome> {
    const { race, afterMs } = meanwhile;
    const operator = this.#operator;
    await this.app.holdAt(this.databases.gateAt(meanwhile, this.#moment));
    const refusal = await operator.ask(command);
    const askedBy = Date.now();
    if (!refusal) await operator.untilHeldOrAnswered(command);
    const { held } = this.app;
    if (held) await this.#changeWhileHeld(meanwhile, askedBy);
    await this.app.letGo();
    if (refusal || !held || !race) return refusal ?? operator.answerTo(command);

    await sleep(afterMs);
    if (race === 'writes')
      await this.#writeUntil(operator.untilHeldOrAnswered(command), timingOf(meanwhile) && 'racing');
    if (typeof race === 'object') await this.#change(race);
    if (race === 'kill' || race === 'pause') {
      await (race === 'kill' ? this.app.killAndRestart() : operator.pause());
      const { state, interrupted } = await operator.report();
      // Asking again may begin another cutover, for which the write is long past.
      if (state !== 'completed') this.#refuses &&= 'may';
      if (interrupted || state === 'paused') return operator.perform(command);
    }
    return operator.answerTo(command);
  }

  async #changeWhileHeld(meanwhile: Meanwhile, askedBy: number) {
    const { changes, late } = meanwhile;
    await this.#judge.noteBeginning(await this.#operator.report());
    if (late && changes.length > 0) await sleep(Math.max(0, askedBy + LATE_MS - Date.now()));
    for (const change of changes) await this.#change(change, timingOf(meanwhile));
  }
}
