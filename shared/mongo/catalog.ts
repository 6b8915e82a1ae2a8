import { BSON, type Document } from 'mongodb';
import type { DatasetName } from '../database/database.js';
import { Code, hasCode } from './faults.js';
import { cursorCommand } from './query.js';
import type { Server } from './server.js';

const SERVERS_OWN = new Set(['admin', 'config', 'local']);

export interface CollectionInfo {
  name: string;
  /** `collection`, `view` or `timeseries`. */
  type?: string;
  /** Absent when the user may see only names. */
  options?: Document;
}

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
