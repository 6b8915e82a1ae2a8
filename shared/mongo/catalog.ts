import { type Binary, BSON, type Document } from 'mongodb';
import type { DatasetName } from '../database/database.js';
import type { Identity } from '../database/examining.js';
import { remembered } from '../util/async.js';
import { Code, hasCode, isRefused } from './faults.js';
import { cursorCommand } from './query.js';
import type { Server } from './server.js';

const SERVERS_OWN = new Set(['admin', 'config', 'local']);

export interface CollectionInfo {
  name: string;
  /** `collection`, `view` or `timeseries`. */
  type?: string;
  /** Absent when the user may see only names. */
  options?: Document;
  info?: { uuid?: Binary };
}

/** One database's collections, by name. */
export type Catalog = Map<string, CollectionInfo>;

export async function listDatabases(server: Server): Promise<string[]> {
  const command = { listDatabases: 1, nameOnly: true };
  const { databases } = await server.command<{ databases: { name: string }[] }>('admin', command);
  return databases.map(({ name }) => name).filter((name) => !SERVERS_OWN.has(name));
}

export async function listCollections(
  server: Server,
  database: string,
  only?: string,
): Promise<CollectionInfo[]> {
  const list = async (more: Document): Promise<CollectionInfo[]> => {
    const command = { listCollections: 1, ...(only !== undefined && { filter: { name: only } }), ...more };
    const documents = await cursorCommand(server, { database, name: '$cmd.listCollections' }, command);
    return documents.map(({ bytes }) => BSON.deserialize(bytes) as CollectionInfo);
  };
  try {
    return await list({});
  } catch (error) {
    if (hasCode(error, Code.namespaceNotFound)) return [];
    if (!hasCode(error, Code.unauthorized)) throw error;
    // A user with rights on single collections may list just those.
    return list({ nameOnly: true, authorizedCollections: true });
  }
}

export async function collectionExists(server: Server, { database, name }: DatasetName): Promise<boolean> {
  return (await listCollections(server, database, name)).some((collection) => collection.name === name);
}

/** Whether the user sees all of a database's collections or, without one, all databases. */
export async function mayList(server: Server, database?: string): Promise<boolean> {
  const command =
    database === undefined
      ? { listDatabases: 1, nameOnly: true, authorizedDatabases: false }
      : { listCollections: 1, nameOnly: true, filter: { name: '' } };
  try {
    await server.command(database ?? 'admin', command);
    return true;
  } catch (error) {
    if (isRefused(error)) return !hasCode(error, Code.unauthorized);
    throw error;
  }
}

/** The UUID, which for a time series is that of its buckets. */
export function identityOf(catalog: Catalog, name: string): Identity | undefined {
  if (!catalog.has(name)) return undefined;
  const uuid = catalog.get(name)?.info?.uuid ?? catalog.get(`system.buckets.${name}`)?.info?.uuid;
  return uuid?.toString('hex') ?? '';
}

/** Lists each database once. */
export class Catalogs {
  readonly #known = new Map<string, Promise<Catalog>>();

  of(server: Server, database: string): Promise<Catalog> {
    return remembered(this.#known, `${server.side} ${database}`, async () => {
      const collections = await listCollections(server, database);
      return new Map(collections.map((collection) => [collection.name, collection]));
    });
  }
}
