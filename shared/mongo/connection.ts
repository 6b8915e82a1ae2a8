import type { Connection, ConnectRequest, DatasetName } from '../database/database.js';
import { mapLimited, remembered } from '../util/async.js';
import { openAccess } from './access.js';
import { parseAddress } from './address.js';
import { Catalogs, identityOf, listDatabases } from './catalog.js';
import { entraOptions } from './client.js';
import { MongoExaminer } from './examiner.js';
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
  source.followed = request.job.mode === 'online' || request.job.incremental === true;
  let catalogs = new Catalogs();
  const offers = new Map<string, Promise<Offer | undefined>>();

  return {
    sameServer: marksOf(source).some((mark) => marksOf(target).includes(mark)),
    async listDatasets(wanted): Promise<DatasetName[]> {
      catalogs = new Catalogs();
      offers.clear();
      const lists = await mapLimited((await listDatabases(source)).filter(wanted), 4, async (database) =>
        [...(await catalogs.of(source, database)).keys()].map((name) => ({ database, name })),
      );
      return lists.flat().filter(({ name }) => !name.startsWith('system.'));
    },
    async inspect(selected, job) {
      const { from, to } = selected;
      const [ours, theirs] = [
        await catalogs.of(source, from.database),
        await catalogs.of(target, to.database),
      ];
      const [inSource, inTarget] = [ours.get(from.name), theirs.get(to.name)];
      const { database } = to;
      const databaseOffer = target.cosmos
        ? await remembered(offers, database, () => readOffer(target, database))
        : undefined;
      return {
        ...(await inspect({ source, target, selected, job, inSource, inTarget, databaseOffer })),
        identities: { source: identityOf(ours, from.name) ?? '', target: identityOf(theirs, to.name) },
      };
    },
    open: (dataset, job) => openAccess({ source, target, dataset, job }),
    examiner: (job) => new MongoExaminer({ source, target }, job),
    async close() {
      await Promise.all([source.close(), target.close()]);
    },
  };
}
