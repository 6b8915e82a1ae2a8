import type { QueryOptions, types as Types } from 'cassandra-driver';
import { Fault } from '../database/fault.js';
import { Refusal } from '../errors.js';
import type { Log } from '../log.js';
import { mostTelling, type Link } from './client.js';
import { endpointOf, resolve } from './endpoint.js';
import { CODE, ServerFault } from './faults.js';
import { readMembers, type Member } from './members.js';
import { Node, type Company } from './node.js';
import { untilSameSchema } from './schema-agreement.js';
import type { Cluster, Contact, Survey } from './survey.js';

const TICK_MS = 500;
const MEMBERS_EVERY_TICKS = 60;
/** Gossip takes about 20 s to find a frozen node down. Until then, the others ask it for rows and wait. */
const GOSSIP_MS = 40_000;
const LEAST_TIMEOUT_MS = 1000;
const VISIT_TRIES = 3;

/** The nodes of one data center: which of them serve, and which gets the next request. */
export class Nodes implements Company {
  readonly #nodes = new Map<string, Node>();
  #serving: Node[] = [];
  #turn = 0;
  /** The hosts that the ring has announced as down. */
  readonly #down = new Set<string>();
  /** The addresses whose failure the log has. */
  readonly #logged = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #regaining: Promise<void> | undefined;
  #closed = false;

  private constructor(
    readonly cluster: Cluster,
    /** The listed hosts of all data centers. */
    private readonly contacts: Contact[],
    private readonly log?: Log,
  ) {}

  static async open({ cluster, contacts }: Survey, log?: Log): Promise<Nodes> {
    const nodes = new Nodes(cluster, contacts, log);
    const { cosmos, dataCenter } = cluster.facts;
    const taken = new Map<Node, Link>();
    for (const { name, link, member } of contacts) {
      // Of a name's addresses, some may never be in use, as with IPv6.
      const wanted = member
        ? member.dataCenter === dataCenter
        : !contacts.some((other) => other.name === name && other.member);
      // The size of a pool is fixed when its client is made, and an account's address may change.
      const node = wanted ? nodes.#add(cosmos ? name : link.endpoint, true, member?.id) : undefined;
      if (node && !cosmos && !taken.has(node)) taken.set(node, link);
      else link.close();
    }
    nodes.#addPeers();
    await Promise.all(nodes.#all.map((node) => node.dial(taken.get(node))));
    let ticks = 0;
    nodes.#timer = setInterval(() => nodes.#tick(++ticks), TICK_MS).unref();
    return nodes.#ensureServing();
  }

  /** The first to answer of a few nodes in another data center. */
  async visit(dataCenter: string): Promise<Nodes> {
    const other = new Nodes({ ...this.cluster, facts: { ...this.cluster.facts, dataCenter } }, []);
    for (const { link, member } of this.contacts)
      if (member?.dataCenter === dataCenter) other.#add(link.endpoint, false, member.id);
    other.#addPeers();
    for (const { endpoint } of other.#all.slice(VISIT_TRIES)) other.#nodes.delete(endpoint);
    await other.#firstToServe();
    return other.#ensureServing();
  }

  get watching(): boolean {
    return !this.cluster.facts.cosmos && Math.max(this.#nodes.size, this.cluster.members.length) > 1;
  }

  /** Those that do not serve, and those that the ring has announced as down. */
  get absent(): string[] {
    const { members, address } = this.cluster;
    const failed = this.#all.filter(({ failure, foreign, id }) => failure && !foreign && !this.#serves(id));
    const announced = members.filter(
      ({ host, id }) => this.#down.has(host) && !this.#serves(id) && !failed.some((node) => node.id === id),
    );
    return [
      ...failed.map(({ endpoint }) => endpoint),
      ...announced.map(({ host }) => endpointOf(host, address.port)),
    ];
  }

  /** A sentence, unless all is well. */
  get absences(): string {
    const { absent } = this;
    if (absent.length === 0) return '';
    const list = absent.join(', ');
    return absent.length === 1 ? `The node ${list} does not answer.` : `The nodes ${list} do not answer.`;
  }

  /** How many have a client, or are to get one. */
  get size(): number {
    return this.#nodes.size;
  }

  hasStopped({ id, host }: Member): boolean {
    if (this.#serves(id)) return false;
    return this.#down.has(host) || this.#all.some((node) => node.id === id && node.stopped);
  }

  /** The next in turn, if any serves. */
  pick(): Link | undefined {
    return this.#pickNode()?.link;
  }

  /** As `pick`, but when none serves, they are dialled first. */
  async next(): Promise<Link> {
    return (await this.#nextNode()).link;
  }

  /** A request that is safe to repeat. It is repeated where a node that has stopped is what holds it up. */
  async read(query: string, params: unknown[] = [], options: QueryOptions = {}): Promise<Types.ResultSet> {
    if (!this.watching) return (this.pick() ?? (await this.next())).execute(query, params, options);
    const deadline = performance.now() + (options.readTimeout ?? GOSSIP_MS);
    for (let again: Node | undefined; ;) {
      const { node, link } = again?.link ? { node: again, link: again.link } : await this.#nextNode();
      const sent = performance.now();
      let wake = (): void => undefined;
      const news = new Promise<void>((resolve) => (wake = resolve));
      if (sent < deadline) node.reads.add(wake);
      try {
        const result = await Promise.race([link.execute(query, params, options), news]);
        if (result) return result;
        // This node now knows whom not to ask.
        again = node;
      } catch (error) {
        const elsewhere = link.lost ? this.#serving.length > 0 : this.#waitedForSilent(error, sent);
        if (!elsewhere || performance.now() > deadline) throw error;
        again = undefined;
      } finally {
        node.reads.delete(wake);
      }
    }
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const node of this.#all) node.close();
    this.#serving = [];
  }

  async untilCaughtUp(link: Link): Promise<void> {
    const other = this.watching && this.pick();
    if (other) await untilSameSchema(link, other);
  }

  onChange(node: Node): void {
    this.#serving = this.#all.filter(({ link }) => link);
    const { endpoint, failure } = node;
    if (failure) this.#note(endpoint, failure.message);
    else {
      for (const { id, host } of this.cluster.members) if (id === node.id) this.#down.delete(host);
      this.#note(endpoint, undefined);
    }
  }

  onStatus(teller: Node, host: string, up: boolean): void {
    const { members, side, address } = this.cluster;
    const member = members.find((each) => each.host === host);
    if (!member) return;
    const nodes = this.#all.filter(({ id }) => id === member.id);
    const endpoint = endpointOf(host, address.port);
    if (nodes.length === 0)
      this.#note(endpoint, up ? undefined : `The ${side} has found its node ${endpoint} down.`);
    if (up) {
      this.#down.delete(host);
      for (const node of nodes) node.dueAt = Math.min(node.dueAt, performance.now());
    } else {
      this.#down.add(host);
      for (const wake of teller.reads) wake();
    }
  }

  get #all(): Node[] {
    return [...this.#nodes.values()];
  }

  #serves(id: string | undefined): boolean {
    return id !== undefined && this.#serving.some((node) => node.id === id);
  }

  #add(endpoint: string, listed: boolean, id: string | undefined): Node {
    const node = this.#nodes.get(endpoint) ?? new Node(this, endpoint, listed, id);
    this.#nodes.set(endpoint, node);
    return node;
  }

  #addPeers(): void {
    const { members, facts, address } = this.cluster;
    if (address.listedOnly) return;
    for (const [index, { id, host, dataCenter }] of members.entries()) {
      // The first is a listed host. Only Cassandra's ids say which others are.
      const known = facts.cosmos
        ? index === 0
        : this.#all.some((node) => node.listed && node.id === id && !node.failure);
      if (dataCenter === facts.dataCenter && !known) this.#add(endpointOf(host, address.port), false, id);
    }
  }

  #pickNode(): Node | undefined {
    this.#turn = (this.#turn + 1) % (this.#serving.length || 1);
    return this.#serving[this.#turn];
  }

  async #nextNode(): Promise<{ node: Node; link: Link }> {
    if (this.#serving.length === 0 && !this.#closed)
      await (this.#regaining ??= this.#regain().finally(() => (this.#regaining = undefined)));
    const node = this.#pickNode();
    if (node?.link) return { node, link: node.link };
    throw this.#whyNone();
  }

  /** The listed names may have other addresses by now. */
  async #regain(): Promise<void> {
    await this.#firstToServe();
    if (this.#serving.length > 0 || this.cluster.facts.cosmos) return;
    const known = new Set(this.contacts.map(({ link }) => link.endpoint));
    const endpoints = await Promise.all(this.contacts.map(({ name }) => resolve(name)));
    for (const endpoint of endpoints.flat()) if (!known.has(endpoint)) this.#add(endpoint, true, undefined);
    if (this.#all.some(({ failure }) => !failure)) await this.#firstToServe();
  }

  async #firstToServe(): Promise<void> {
    const served = async (node: Node): Promise<void> => {
      await node.dial();
      if (!node.link) throw node.failure as Error;
    };
    await Promise.any(this.#all.map(served)).catch(() => undefined);
  }

  #ensureServing(): this {
    if (this.#serving.length > 0) return this;
    const error = this.#whyNone();
    this.close();
    throw error;
  }

  #whyNone(): Error {
    const { side, facts } = this.cluster;
    if (this.#closed) return new Fault('unavailable', side, `The connection to the ${side} was closed.`);
    // A peer's address may lead to another cluster, which refuses the password or the certificate.
    const listed = this.#all.filter((node) => node.listed);
    const error = mostTelling(
      (listed.length > 0 ? listed : this.#all).flatMap(({ failure }) => failure ?? []),
    );
    return (
      error ??
      new Refusal(
        `None of the ${side}'s listed hosts is in the data center "${facts.dataCenter}". ` +
          'List one that is, or leave hosts=listed out.',
      )
    );
  }

  #waitedForSilent(error: unknown, sent: number): boolean {
    const now = performance.now();
    if (!(error instanceof ServerFault) || now - sent < LEAST_TIMEOUT_MS) return false;
    // Some versions report a replica that timed out as one that failed.
    if (error.code !== CODE.readTimeout && error.code !== CODE.readFailure) return false;
    return this.#all.some(({ silentAt }) => now - silentAt < GOSSIP_MS);
  }

  #tick(ticks: number): void {
    for (const node of this.#all) if (!node.link && node.dueAt <= performance.now()) void node.dial();
    if (ticks % MEMBERS_EVERY_TICKS === 0 && !this.cluster.facts.cosmos)
      this.#followMembers().catch(() => undefined);
  }

  async #followMembers(): Promise<void> {
    const link = this.pick();
    if (!link) return;
    const members = (this.cluster.members = await readMembers(link));
    for (const node of this.#all) {
      const kept =
        node.listed ||
        node.link ||
        members.some(({ host }) => endpointOf(host, this.cluster.address.port) === node.endpoint);
      if (kept) continue;
      node.close();
      this.#nodes.delete(node.endpoint);
    }
    this.#addPeers();
    if (this.watching) for (const node of this.#serving) node.link?.watch();
  }

  /** Logs each loss and each return once. With a single node, the errors say it all. */
  #note(endpoint: string, trouble: string | undefined): void {
    if (!this.watching || this.#logged.has(endpoint) === (trouble !== undefined)) return;
    if (trouble === undefined) {
      this.#logged.delete(endpoint);
      this.log?.({
        event: 'node.back',
        message: `The ${this.cluster.side}'s node ${endpoint} answers again.`,
      });
    } else {
      this.#logged.add(endpoint);
      this.log?.({ event: 'node.absent', level: 'warning', message: trouble });
    }
  }
}
