import type { Side } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Discontinuity, type Feed, type Outlook, type Tracker } from '../database/tracking.js';
import type { Finding } from '../plan/finding.js';
import { identityOf, listCollections } from './catalog.js';
import { type Mark, markNow, momentNow, readChanges } from './change-stream.js';
import { brief, Code, isRefused, type ServerFault } from './faults.js';
import { idOf, keyDocumentOf } from './keys.js';
import { watchLifetimes } from './lifetimes.js';
import { findByIds } from './lookup.js';
import { oplogWindow } from './oplog.js';
import { packValue, unpackValue } from './raw-bson.js';
import type { Bill } from './server.js';
import type { RawDocument } from './raw-document.js';
import type { Shape } from './shape.js';
import type { View } from './view.js';

/** Before MongoDB 6.0, what a capped collection drops by itself may give no event. */
const CAPPED_DELETES_WIRE_VERSION = 17;

interface Position {
  mark: Mark;
  /** The collection's UUID; empty where the source does not tell it. */
  uuid: string;
}

async function uuidOf({ server, collection: { database, name } }: View): Promise<string | undefined> {
  const found = await listCollections(server, database, name);
  return identityOf(new Map(found.map((each) => [each.name, each])), name);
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
export function openTracker({ source, target }: Record<Side, View>, { capped }: Shape): Tracker<RawDocument> {
  const views = { source: { ...source, latest: true }, target };
  const lifetimes = watchLifetimes(source);
  const { cosmos, hello } = source.server;
  const feed: Feed<RawDocument> = {
    now: () => momentNow(source),
    async read(position, most, goal) {
      const before = JSON.parse(position) as Position;
      const { mark, events, caughtUp } = await readChanges(source, before.mark, most, goal);
      const expires = events.some(({ deleted }) => deleted) && (await lifetimes()).queried.source.length > 0;
      const changes = events.map(({ subject, at, deleted }) => ({
        subject,
        at,
        mayBeExpiry: deleted && expires,
      }));
      return { changes, caughtUp, position: JSON.stringify({ ...before, mark } satisfies Position) };
    },
    subjectOf: (key) => packValue(idOf(keyDocumentOf(key))),
    async find(side, subjects) {
      const bill: Bill = {};
      return { records: await findByIds(views[side], subjects.map(unpackValue), bill), charge: bill.charge };
    },
  };
  return {
    seesDeletes: !cosmos && !(capped && hello.maxWireVersion < CAPPED_DELETES_WIRE_VERSION),
    unseenWrites: cosmos ? 'The source reports no deletes, so one that is made now goes unseen.' : undefined,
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
