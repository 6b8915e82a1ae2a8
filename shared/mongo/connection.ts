import type { Connection, ConnectRequest, DatasetName } from '../database/database.js';
import { mapLimited, remembered } from '../util/async.js';
import { openAccess } from './access.js';
import { parseAddress } from './address.js';
import { type CollectionInfo, listCollections, listDatabases } from './catalog.js';
import { entraOptions } from './client.js';
import { inspect } from './inspect.js';
import { Server } from './server.js';
import type { RawDocument } from './raw-document.js';
import type { Shape } from './shape.js';
import { type Offer, readOffer } from './throughput.js';

/** Names by which a server could be recognised again: those it was reached by, its members', and its process. */
function marksOf({ address, hello }: Server): string[] {
  const members = (hello.hosts ?? []).map((host) => `${hello.setName}/${host}`);
  const process = hello.topologyVersion ? [hello.topologyVersion.processId.toHexString()] : [];
  return [...address.hosts, ...members, ...process].map((mark) => mark.toLowerCase());
}

async function openBoth(request: ConnectRequest): Promise<[Server, Server]> {
  const auth = request.job.target.auth === 'entra' ? entraOptions(request.entraToken) : {};
  const addresses = [parseAddress(request.source, 'source'), parseAddress(request.target, 'target')] as const;
  const opening = [Server.open('source', addresses[0]), Server.open('target', addresses[1], auth)] as const;
  const opened = await Promise.allSettled(opening);
  if (opened.some(({ status }) => status === 'rejected')) {
    for (const each of opened) if (each.status === 'fulfilled') await each.value.close();
  }
  return [await opening[0], await opening[1]];
}

export async function connect(request: ConnectRequest): Promise<Connection<RawDocument, Shape>> {
  const [source, target] = await openBoth(request);
  const catalogs = new Map<string, Promise<Map<string, CollectionInfo>>>();
  const catalog = (server: Server, database: string): Promise<Map<string, CollectionInfo>> =>
    remembered(catalogs, `${server.side} ${database}`, async () => {
      const collections = await listCollections(server, database);
      return new Map(collections.map((collection) => [collection.name, collection]));
    });
  const offers = new Map<string, Promise<Offer | undefined>>();

  return {
    sameServer: marksOf(source).some((mark) => marksOf(target).includes(mark)),
    async listDatasets(wanted): Promise<DatasetName[]> {
      catalogs.clear();
      offers.clear();
      const lists = await mapLimited((await listDatabases(source)).filter(wanted), 4, async (database) =>
        [...(await catalog(source, database)).keys()].map((name) => ({ database, name })),
      );
      return lists.flat().filter(({ name }) => !name.startsWith('system.'));
    },
    async inspect(selected, job) {
      const inSource = (await catalog(source, selected.from.database)).get(selected.from.name);
      const inTarget = (await catalog(target, selected.to.database)).get(selected.to.name);
      const { database } = selected.to;
      const databaseOffer = target.cosmos
        ? await remembered(offers, database, () => readOffer(target, database))
        : undefined;
      return inspect({ source, target, selected, job, inSource, inTarget, databaseOffer });
    },
    open: (dataset, job) => openAccess({ source, target, dataset, job }),
    async close() {
      await Promise.all([source.close(), target.close()]);
    },
  };
}
