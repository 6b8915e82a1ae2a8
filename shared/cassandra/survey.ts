import type { Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { CassandraAddress } from './address.js';
import { chargeOf, Link, mostTelling, type Route } from './client.js';
import { endpointOf, partsOfEndpoint, resolve } from './endpoint.js';
import { isInvalid } from './faults.js';
import { clusterOf, memberOf, overlap, readMembers, type Member } from './members.js';
import { tlsOptions } from './tls.js';

export interface ServerFacts {
  cosmos: boolean;
  majorVersion: number;
  /** The class name without its package. */
  partitioner: string;
  cluster: string;
  dataCenter: string;
}

/** One side, as its listed hosts tell of it. */
export interface Cluster extends Route {
  facts: ServerFacts;
  members: Member[];
  tokenOf(routingKey: Buffer): bigint;
}

/** An address of a listed host. */
export interface Contact {
  /** As the connection string has it. */
  name: string;
  /** Lost, if the host did not answer. */
  link: Link;
  /** Which node it is. Of one that did not answer, the ring may tell. */
  member?: Member;
}

export interface Survey {
  cluster: Cluster;
  contacts: Contact[];
}

interface Answer extends Contact {
  members: Member[];
  cosmos: boolean;
}

/** Asks every listed host, so that what is found does not depend on which of them answers first. */
export async function survey(address: CassandraAddress, side: Side): Promise<Survey> {
  let told: Pick<Cluster, 'members'> = { members: [] };
  const peers = (): string[] => told.members.map(({ host }) => host);
  const route = { side, address, tls: address.tls ? await tlsOptions(address, side, peers) : undefined };
  const addresses = await Promise.all(address.hosts.map(resolve));
  const contacts: Contact[] = address.hosts.flatMap((name, index) =>
    (addresses[index] ?? []).map((endpoint) => ({ name, link: new Link(route, endpoint) })),
  );
  try {
    const answers = await askAll(route, contacts);
    const [first] = answers;
    if (!first) throw mostTelling(contacts.flatMap(({ link }) => link.lost ?? [])) as Error;
    ensureOneCluster(side, first, answers);
    const { link, cosmos, members } = first;
    const { port } = partsOfEndpoint(link.endpoint);
    for (const contact of contacts)
      contact.member ??= members.find(({ host }) => endpointOf(host, port) === contact.link.endpoint);
    const facts = {
      cosmos,
      cluster: clusterOf(link),
      majorVersion: Number.parseInt(String(link.local.release_version), 10) || 0,
      partitioner: String(link.local.partitioner).replace(/^.*\./, ''),
      dataCenter: chooseCenter(route, first, contacts),
    };
    const cluster = { ...route, facts, members, tokenOf: (key: Buffer) => link.tokenOf(key) };
    told = cluster;
    return { cluster, contacts };
  } catch (error) {
    for (const { link } of contacts) link.close();
    throw error;
  }
}

async function askAll(route: Route, contacts: Contact[]): Promise<Answer[]> {
  const answers = contacts.map(async (contact) => {
    try {
      await contact.link.opened;
      if (contacts.length > 1) for (const { link } of contacts) link.watch();
      return [await ask(route, contact, contacts.length === 1)];
    } catch (error) {
      contact.link.close(error as Error);
      return [];
    }
  });
  return (await Promise.all(answers)).flat();
}

/** Brief faults other than throttles are waited out only where there is no other host to ask. */
function ask(route: Route, contact: Contact, alone: boolean): Promise<Answer> {
  const attempt = async (): Promise<Answer> => {
    if (contact.link.lost) await (contact.link = new Link(route, contact.link.endpoint)).opened;
    const { link } = contact;
    const tables = await link
      .execute('SELECT table_name FROM system_schema.tables LIMIT 1')
      .catch((error: unknown) => {
        if (!isInvalid(error)) throw error;
        const version = String(link.local.release_version);
        throw new Refusal(`The ${route.side} runs Cassandra ${version}; rangeferry needs 3.0 or later.`);
      });
    const members = await readMembers(link);
    contact.member = memberOf(link.local);
    return { ...contact, members, cosmos: chargeOf(tables) !== undefined };
  };
  if (alone) return retrying(attempt);
  return attempt().catch((error: unknown) => {
    if (error instanceof Fault && error.kind === 'throttled') return retrying(attempt);
    throw error;
  });
}

function ensureOneCluster(side: Side, first: Answer, answers: Answer[]): void {
  const other = answers.find(({ link, members, cosmos }) =>
    // Cosmos DB hides its nodes.
    cosmos || first.cosmos
      ? cosmos !== first.cosmos
      : clusterOf(link) !== clusterOf(first.link) || !overlap(first.members, members),
  );
  if (!other) return;
  const [one, two] = [first, other].map(({ link }) => `${link.endpoint} (cluster "${clusterOf(link)}")`);
  throw new Refusal(
    `The ${side}'s hosts ${one} and ${two} are nodes of two different clusters. List the hosts of one cluster only.`,
  );
}

function chooseCenter({ side, address }: Route, first: Answer, contacts: Contact[]): string {
  const centersOf = (members: Member[]): string[] =>
    [...new Set(members.map(({ dataCenter }) => dataCenter))].sort();
  const quoted = (names: string[]): string => names.map((name) => `"${name}"`).join(', ');
  const listed = centersOf(contacts.flatMap(({ member }) => member ?? []));
  const real = [...new Set([...centersOf(first.members), ...listed])].sort();
  if (address.dataCenter !== undefined) {
    if (real.includes(address.dataCenter)) return address.dataCenter;
    throw new Refusal(
      `The ${side} has no data center "${address.dataCenter}". It has ${quoted(real)}. ` +
        'Put one of those in dc=, or leave dc out.',
    );
  }
  const { dataCenter } = memberOf(first.link.local);
  if (first.cosmos || real.length === 1) return dataCenter;
  const advice = 'Add dc=NAME to its connection string, with the one that the application uses.';
  if (listed.length > 1) {
    throw new Refusal(
      `The ${side}'s hosts are in the data centers ${quoted(listed)}, which need not hold the same rows. ${advice}`,
    );
  }
  const unplaced = address.hosts.find(
    (host) => !contacts.some(({ name, member }) => name === host && member),
  );
  if (unplaced === undefined) return dataCenter;
  throw new Fault(
    'unavailable',
    side,
    `The ${side}'s host ${unplaced} cannot be reached, so it is not known in which of the data centers ` +
      `${quoted(real)} it is. ${advice}`,
  );
}
