import type { Binary } from 'mongodb';
import type { Side } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Discontinuity, type Feed, type Outlook, type Tracker } from '../database/tracking.js';
import type { Finding } from '../plan/finding.js';
import { type CollectionInfo, listCollections } from './catalog.js';
import { type Mark, markNow, readChanges } from './change-stream.js';
import { brief, Code, isRefused, type ServerFault } from './faults.js';
import { idOf, keyDocumentOf } from './keys.js';
import { findByIds } from './lookup.js';
import { oplogWindow } from './oplog.js';
import { packValue, unpackValue } from './raw-bson.js';
import type { Bill } from './server.js';
import type { RawDocument } from './raw-document.js';
import type { View } from './view.js';

interface Position {
  mark: Mark;
  /** The collection's UUID; empty where the source does not tell it. */
  uuid: string;
}

async function uuidOf({ server, collection: { database, name } }: View): Promise<string | undefined> {
  const all: (CollectionInfo & { info?: { uuid?: Binary } })[] = await listCollections(
    server,
    database,
    name,
  );
  const found = all.find((each) => each.name === name);
  return found && (found.info?.uuid?.toString('hex') ?? '');
}

function refusalOf({ server, collection }: View, error: ServerFault): Finding {
  const dataset = fullName(collection);
  const otherwise = 'Or stop the writes, and copy offline.';
  if (error.code === Code.unauthorized) {
    const message = `The source's user may not watch it. Grant the actions changeStream and find, which the role "read" has. ${otherwise}`;
    return { code: 'may-not-watch', severity: 'blocker', dataset, message };
  }
  if (!server.hello.setName && !server.router && !server.cosmos) {
    const message = `The source is a standalone server, which has no change streams. Restart it as a replica set; one member will do. ${otherwise}`;
    return { code: 'standalone-source', severity: 'blocker', message };
  }
  const message = `The source refuses a change stream on it: ${brief(error.text)} Enable change streams there. ${otherwise}`;
  return { code: 'no-change-stream', severity: 'blocker', dataset, message };
}

async function outlookOf(source: View): Promise<Outlook> {
  try {
    await markNow(source);
  } catch (error) {
    if (!isRefused(error)) throw error;
    return { findings: [refusalOf(source, error)] };
  }
  if (source.server.cosmos) return { findings: [] };
  const historySeconds = await oplogWindow(source.server);
  const message =
    "The source's oplog cannot be read from here. Check that it reaches further back than the copy will take: rs.printReplicationInfo() on each replica set.";
  const unknown: Finding = { code: 'oplog-window-unknown', severity: 'note', message };
  return { findings: historySeconds === undefined ? [unknown] : [], historySeconds };
}

/** A change stream serves only to name documents. What they hold is read afresh, so the order of changes is no matter. */
export function openTracker({ source, target }: Record<Side, View>): Tracker<RawDocument> {
  const views = { source: { ...source, latest: true }, target };
  const feed: Feed<RawDocument> = {
    async read(position, most) {
      const before = JSON.parse(position) as Position;
      const { mark, ...changes } = await readChanges(source, before.mark, most);
      return { ...changes, position: JSON.stringify({ ...before, mark } satisfies Position) };
    },
    subjectOf: (key) => packValue(idOf(keyDocumentOf(key))),
    async find(side, subjects) {
      const bill: Bill = {};
      return { records: await findByIds(views[side], subjects.map(unpackValue), bill), charge: bill.charge };
    },
  };
  return {
    seesDeletes: !source.server.cosmos,
    feed,
    outlook: () => outlookOf(source),
    async position() {
      const uuid = (await uuidOf(source)) ?? '';
      return JSON.stringify({ mark: await markNow(source), uuid } satisfies Position);
    },
    async ensureSame(position) {
      const [before, now] = [(JSON.parse(position) as Position).uuid, await uuidOf(source)];
      if (now === undefined || (before && now && now !== before))
        throw new Discontinuity(`${fullName(source.collection)} has been dropped or renamed in the source.`);
    },
  };
}
