import { Fault } from '../database/fault.js';
import { Refusal } from '../errors.js';
import { backoffMs } from '../util/async.js';
import { Link } from './client.js';
import { clusterOf, memberOf, overlap, readMembers } from './members.js';
import type { Cluster } from './survey.js';

/** Microsoft's advice for up to 200,000 RU/s. */
const COSMOS_CONNECTIONS = 10;
/** A node that was never reached is mostly one that cannot be, from here. */
const MOST_PAUSE_MS = { reached: 2000, never: 60_000 };

/** What a node needs of those that it serves with. */
export interface Company {
  readonly cluster: Cluster;
  readonly watching: boolean;
  /** A node that comes back may have yet to learn of new tables. */
  untilCaughtUp(link: Link): Promise<void>;
  onChange(node: Node): void;
  onStatus(teller: Node, host: string, up: boolean): void;
}

/** An address at which a node of the data center should be. It serves only once it has shown that it is one. */
export class Node {
  /** While it serves. */
  link: Link | undefined;
  /** Why it does not. */
  failure: Error | undefined;
  /** Another cluster, or another data center, answers here. */
  foreign = false;
  /** When it was found silent, as `performance.now` tells. */
  silentAt = -Infinity;
  /** When it is to be dialled again. */
  dueAt = 0;
  /** Each ends a read that is under way, to have it sent again. */
  readonly reads = new Set<() => void>();
  #latest: Link | undefined;
  #dialling: Promise<void> | undefined;
  #failures = 0;
  #reached = false;

  constructor(
    private readonly company: Company,
    readonly endpoint: string,
    readonly listed: boolean,
    public id: string | undefined,
  ) {}

  /** It has served or has fallen silent. One that merely cannot be reached from here still takes part in the ring. */
  get stopped(): boolean {
    return this.failure !== undefined && !this.foreign && (this.#reached || this.silentAt > -Infinity);
  }

  /** Never rejects: see `link` and `failure`. */
  dial(made?: Link): Promise<void> {
    if (this.link) return Promise.resolve();
    return (this.#dialling ??= this.#admit(made).finally(() => (this.#dialling = undefined)));
  }

  close(): void {
    this.dueAt = Infinity;
    if (this.#latest) this.#latest.onLost = undefined;
    this.#latest?.close();
    this.link = undefined;
  }

  async #admit(made: Link | undefined): Promise<void> {
    const { company } = this;
    const { cluster } = company;
    const { cosmos } = cluster.facts;
    const link = (this.#latest = made ?? new Link(cluster, this.endpoint, cosmos ? COSMOS_CONNECTIONS : 1));
    if (company.watching) link.watch();
    try {
      await link.opened;
      // Cosmos DB hides its nodes. Its certificate and its key tell whose they are.
      if (!cosmos) await this.#ensureOurs(link);
      if (this.failure) await company.untilCaughtUp(link);
      if (link.lost) throw link.lost;
    } catch (error) {
      link.close(error as Error);
      if (this.dueAt !== Infinity) this.#fail(link);
      return;
    }
    link.onLost = () => this.#fail(link);
    link.onStatus = (host, up) => company.onStatus(this, host, up);
    [this.link, this.failure, this.#failures, this.#reached] = [link, undefined, 0, true];
    company.onChange(this);
  }

  async #ensureOurs(link: Link): Promise<void> {
    const { side, facts, members } = this.company.cluster;
    const found = memberOf(link.local);
    // A node that has just joined is known by its peers.
    const ours =
      clusterOf(link) === facts.cluster &&
      (overlap(members, [found]) || overlap(members, await readMembers(link)));
    this.foreign = !ours || found.dataCenter !== facts.dataCenter;
    if (!this.foreign) return void (this.id = found.id);
    const leads = `The ${side}'s address ${this.endpoint} leads to`;
    if (ours) {
      const message = `${leads} the data center "${found.dataCenter}", not "${facts.dataCenter}".`;
      throw new Fault('unavailable', side, message);
    }
    const message = `${leads} a node of another cluster (named "${clusterOf(link)}"), which is not used.`;
    if (this.listed) throw new Refusal(`${message} Point it back at the ${side}.`);
    throw new Fault(
      'unavailable',
      side,
      `${message} Behind a tunnel, add hosts=listed to the connection string.`,
    );
  }

  #fail(link: Link): void {
    const now = performance.now();
    if (link.silent && !this.failure) this.silentAt = now;
    const most = this.#reached && !this.foreign ? MOST_PAUSE_MS.reached : MOST_PAUSE_MS.never;
    this.dueAt = now + backoffMs(this.#failures++, 500, most);
    [this.link, this.failure] = [undefined, link.lost];
    this.company.onChange(this);
  }
}
