import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient, MongoServerError, type Db } from 'mongodb';
import { HOST } from './mongo-process.js';

export interface RootUser {
  username: string;
  password: string;
}

const WAIT_TIMEOUT_MS = 120_000;

/** The secret by which the members of a set or cluster know each other. */
export function newMemberKey(): string {
  return randomBytes(24).toString('hex');
}

export function mongoUri(ports: number[], user?: RootUser, query?: string): string {
  const signIn = user ? `${encodeURIComponent(user.username)}:${encodeURIComponent(user.password)}@` : '';
  return `mongodb://${signIn}${ports.map((port) => `${HOST}:${port}`).join(',')}/${query ? `?${query}` : ''}`;
}

/** Reaches one server as a fellow member, which may command it before it has any user. */
export function memberUri(port: number, key: string | undefined): string {
  if (!key) return mongoUri([port], undefined, 'directConnection=true');
  return mongoUri([port], { username: '__system', password: key }, 'directConnection=true&authSource=local');
}

export async function asAdmin<Result>(uri: string, work: (admin: Db) => Promise<Result>): Promise<Result> {
  const client = new MongoClient(uri);
  try {
    return await work(client.db('admin'));
  } finally {
    await client.close();
  }
}

export async function createRootUser(admin: Db, user: RootUser, copies = 1): Promise<void> {
  const { username, password } = user;
  await admin.command({ createUser: username, pwd: password, roles: ['root'], writeConcern: { w: copies } });
}

export async function isWritablePrimary(admin: Db): Promise<boolean> {
  return (await admin.command({ hello: 1 })).isWritablePrimary === true;
}

/** Calls an election at once, where a set would wait ten seconds. False if this member cannot win it now. */
export async function stepUp(admin: Db): Promise<boolean> {
  try {
    await admin.command({ replSetStepUp: 1 });
    return true;
  } catch (error) {
    if (error instanceof MongoServerError) return false;
    throw error;
  }
}

/** Polls until `holds`. `expected` completes the sentence "Waited in vain for". */
export async function waitFor(expected: string, holds: () => Promise<boolean>): Promise<void> {
  const deadline = Date.now() + WAIT_TIMEOUT_MS;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Waited ${WAIT_TIMEOUT_MS / 1000} s in vain for ${expected}.`);
    await sleep(50);
  }
}

/** Makes a replica set of running servers. The first is its primary when this returns. */
export async function initiateSet(
  name: string,
  ports: [number, ...number[]],
  key: string | undefined,
): Promise<void> {
  const [first, ...others] = ports;
  await asAdmin(memberUri(first, key), async (admin) => {
    const members = ports.map((port, _id) => ({ _id, host: `${HOST}:${port}` }));
    // The election timeout stays long, so that a busy machine causes no election.
    // Without chaining, a member that is held back holds back no other.
    const settings = { heartbeatIntervalMillis: 500, chainingAllowed: false };
    await admin.command({ replSetInitiate: { _id: name, members, settings } });
    if (others.length > 0) await waitFor(`an election in ${name}`, () => stepUp(admin));
    await waitFor(`a primary of ${name}`, () => isWritablePrimary(admin));
  });
  for (const port of others) {
    await asAdmin(memberUri(port, key), (admin) =>
      waitFor(
        `the secondaries of ${name}`,
        async () => (await admin.command({ hello: 1 })).secondary === true,
      ),
    );
  }
}
