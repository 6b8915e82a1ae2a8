import type { Throughput } from '../database/database.js';
import type { Limits } from '../job/schema.js';
import type { Limiter, Migration, RunRef } from '../migration/migration.js';
import type { Migrations } from '../migration/migrations.js';
import { formatCount } from '../util/format.js';
import { sum } from '../util/numbers.js';
import { Allowance } from './allowance.js';
import { type Grant, JOB_RATE, ownerRate, RECORD_RATE, renew, type Wish } from './board.js';
import { Pacer } from './pacer.js';

/** A lane's next activity usually follows at once, and finds its share still there. */
const LINGER_MS = 300;
/** Asking costs metadata RU, of which an account has few. */
const THROUGHPUT_CHECK_MS = 10_000;

/** A lane at work in this process. */
export interface Member {
  throughput: Throughput;
  readThroughput: () => Promise<Throughput>;
  /** Told of the migration's head after every renewal. */
  onRenewal: (migration: Migration) => void;
  /** What holds it back, when that is not a shared rate. */
  limiter: () => Limiter;
}

interface Owner {
  pacer: Pacer;
  told: Throughput;
  checkedAt: number;
  /** `told` is news to the stored head. */
  fresh: boolean;
  granted: boolean;
}

/** The lanes of one run in one process. Together they are one worker, with one share of each rate. */
export class Crew {
  /** Records per second read from the source. */
  readonly records = new Allowance();
  readonly #job = new Allowance();
  readonly #members = new Set<Member>();
  readonly #owners = new Map<string, Owner>();
  #head: Migration | undefined;
  #expiresAt = 0;
  #rejected = 0;
  #timer: NodeJS.Timeout | undefined;
  #expiry: NodeJS.Timeout | undefined;
  #renewing: Promise<void> = Promise.resolve();
  #queued: Promise<void> | undefined;

  constructor(
    private readonly engine: { migrations: Migrations; workerId: string },
    private readonly ref: RunRef,
  ) {}

  /** The migration as of the last renewal, or freshly read while this process has no part in it. */
  async head(): Promise<Migration> {
    if (this.#head && Date.now() < this.#expiresAt) return this.#head;
    return this.engine.migrations.find(this.ref.id);
  }

  /** The pacer of the member's owner. Must be followed by `leave`. */
  async join(member: Member, limits: Limits): Promise<Pacer> {
    const { throughput } = member;
    this.#members.add(member);
    let owner = this.#owners.get(throughput.owner);
    if (!owner) {
      // The plan's figure may be old, or a forecast for a target that did not exist yet.
      const now = throughput.metered ? await member.readThroughput().catch(() => throughput) : throughput;
      owner = this.#owners.get(throughput.owner) ?? {
        pacer: new Pacer(now, this.#job, limits.budget?.ruPerSecond),
        told: now,
        checkedAt: performance.now(),
        fresh: true,
        granted: false,
      };
      this.#owners.set(throughput.owner, owner);
    }
    if (!owner.granted) await this.renew();
    return owner.pacer;
  }

  leave(member: Member): void {
    this.#members.delete(member);
    const owner = member.throughput.owner;
    if (![...this.#members].some(({ throughput }) => throughput.owner === owner)) this.#renewIn(LINGER_MS);
  }

  /** Stops the run once all workers together have rejected too many. */
  countRejects(count: number): void {
    this.#rejected += count;
    const head = this.#head;
    if (count > 0 && head && head.run.rejected + this.#rejected > head.limits.maxRejects) void this.renew();
  }

  /** Never rejects: a worker that cannot reach the store goes on until its shares expire, and then waits. */
  renew(): Promise<void> {
    this.#queued ??= this.#renewing = this.#renewing.then(() => {
      this.#queued = undefined;
      return this.#renew();
    });
    return this.#queued;
  }

  /** Hands the shares back and reports what is left to report. */
  async close(): Promise<void> {
    this.#members.clear();
    if (this.#head) await this.renew();
    clearTimeout(this.#timer);
  }

  async #renew(): Promise<void> {
    const wish = this.#wish();
    if (!wish && !this.#head && this.#rejected === 0) return;
    const rejected = this.#rejected;
    let grant: Grant | undefined;
    try {
      const head = await this.engine.migrations.updateRun(this.ref, (migration) => {
        grant = renew(migration, this.engine.workerId, wish, Date.now());
        addRejects(migration, rejected);
        return grant.changed || rejected > 0 ? undefined : false;
      });
      this.#rejected -= rejected;
      for (const [name, owner] of this.#owners) {
        if (grant?.changed && wish?.owners[name]?.ruPerSecond === owner.told.ruPerSecond) owner.fresh = false;
      }
      this.#head = wish && head;
      this.#apply(head.run.token === this.ref.token ? grant : undefined);
      for (const member of this.#members) member.onRenewal(head);
    } catch {
      grant = undefined;
    }
    // A lane may have joined while the store was being asked, just as its owner's share was handed back.
    const overlooked = [...this.#members].some(
      ({ throughput: { owner } }) => this.#owners.has(owner) && !wish?.rates[ownerRate(owner)],
    );
    if (this.#members.size > 0) this.#renewIn(overlooked ? 20 : (grant?.renewInMs ?? 1000));
    else if (wish) this.#renewIn(LINGER_MS);
  }

  #renewIn(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.renew(), ms);
    if (this.#members.size === 0) this.#timer.unref();
  }

  #wish(): Wish | undefined {
    if (this.#members.size === 0) return undefined;
    const claimOf = ({ demand, used }: Allowance): Wish['rates'][string] => ({ demand, used });
    const rates = { [JOB_RATE]: claimOf(this.#job), [RECORD_RATE]: claimOf(this.records) } as Wish['rates'];
    const owners: Wish['owners'] = {};
    const pacers = new Set<Pacer>();
    for (const member of this.#members) {
      const name = member.throughput.owner;
      const owner = this.#owners.get(name);
      if (!owner || pacers.has(owner.pacer)) continue;
      pacers.add(owner.pacer);
      rates[ownerRate(name)] = claimOf(owner.pacer.allowance);
      if (!member.throughput.metered) continue;
      const { told, fresh, pacer } = owner;
      const { saturated, unhindered } = pacer;
      owners[name] = { ruPerSecond: told.ruPerSecond, assumed: told.assumed, fresh, saturated, unhindered };
      void this.#checkThroughput(owner, member);
    }
    const throttlesPerSecond = sum(pacers, (pacer) => pacer.throttles.perSecond(2000, performance.now()));
    const limiter = this.#limiter([...pacers]);
    return {
      rates,
      owners,
      lanes: this.#members.size,
      recordsPerSecond: Math.round(this.records.used),
      throttlesPerSecond,
      limiter,
    };
  }

  #limiter(pacers: Pacer[]): Limiter {
    const own = [...this.#members].map((member) => member.limiter());
    if (own.includes('retrying')) return 'retrying';
    if (own.includes('hot-partition')) return 'hot-partition';
    if (this.records.limiting) return 'record-cap';
    if (
      pacers.some((pacer) => pacer.flow.bucket.limitedWithin(1000) && pacer.flow.bucket.rate <= pacer.rate)
    ) {
      return 'throttled';
    }
    if (this.#job.limiting && pacers.some((pacer) => this.#job.bucket.rate < pacer.allowance.bucket.rate))
      return 'budget';
    if (pacers.some((pacer) => pacer.allowance.limiting)) {
      return (this.#head?.limits.budget?.percent ?? 100) < 100 ? 'budget' : 'provisioned';
    }
    return own[0] ?? 'target';
  }

  #apply(grant: Grant | undefined): void {
    const give = (allowance: Allowance, rate: string): boolean => {
      const share = grant?.shares[rate];
      if (share === undefined) allowance.close();
      else allowance.grant(share);
      return share !== undefined;
    };
    this.#expiresAt = grant?.expiresAt ?? 0;
    clearTimeout(this.#expiry);
    if (grant) this.#expiry = setTimeout(() => this.#apply(undefined), grant.expiresAt - Date.now()).unref();
    give(this.#job, JOB_RATE);
    give(this.records, RECORD_RATE);
    for (const [name, owner] of this.#owners) {
      if (grant?.shares[ownerRate(name)] === Infinity) owner.pacer.feelOnwards();
      owner.granted = give(owner.pacer.allowance, ownerRate(name));
    }
  }

  /** A failed check leaves the last figure in place; the writes will show whether the target is down. */
  async #checkThroughput(owner: Owner, member: Member): Promise<void> {
    const workers = Object.keys(this.#head?.run.workers ?? {}).length;
    const due = performance.now() - owner.checkedAt > THROUGHPUT_CHECK_MS * Math.max(1, workers / 4);
    if (!due || !member.throughput.metered) return;
    owner.checkedAt = performance.now();
    const now = await member.readThroughput().catch(() => undefined);
    if (!now) return;
    owner.told = now;
    owner.fresh = true;
  }
}

function addRejects(migration: Migration, count: number): void {
  const { run, limits } = migration;
  run.rejected += count;
  if (run.rejected <= limits.maxRejects || run.stop !== undefined || count === 0) return;
  run.stop = 'fail';
  const message =
    `Stopped after more than ${formatCount(limits.maxRejects)} rejects (maxRejects). ` +
    `"rangeferry rejects ${migration.id}" lists them; remove the cause or raise maxRejects, then resume.`;
  migration.error = { message, refused: false };
}
