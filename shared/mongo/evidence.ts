import type { Selected } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import type { CollectionInfo } from './catalog.js';
import { estimateSize, type Size } from './estimate.js';
import { Code, hasCode } from './faults.js';
import { type IndexSpec, readIndexes } from './index-spec.js';
import { find } from './query.js';
import { rawObject } from './raw-bson.js';
import { Reshaping } from './reshaping.js';
import { withExpiry } from './series-expiry.js';
import type { Server } from './server.js';
import { type RawDocument, rawDocument } from './raw-document.js';
import { type Offer, readOffer } from './throughput.js';

const MOST_DOCUMENT_BYTES = 2 * 1024 * 1024;

/** A selected collection, and what the two catalogs say of it. */
export interface Subject {
  source: Server;
  target: Server;
  selected: Selected;
  job: Job;
  inSource: CollectionInfo | undefined;
  inTarget: CollectionInfo | undefined;
  /** Of the target's database, if that exists in Cosmos DB. */
  databaseOffer: Offer | undefined;
}

/** A collection that Cosmos DB has already. */
interface Existing {
  offer: Offer | undefined;
  indexes: IndexSpec[];
}

/** All that is read of one collection; whatever the plan says of it follows from this. */
export interface Evidence extends Subject {
  size: Size;
  /** As the target would get them. */
  sample: RawDocument[];
  /** Absent when the user may not list them. */
  sourceIndexes: IndexSpec[] | undefined;
  existing: Existing | undefined;
  targetHasDocuments: boolean;
  shardKey: string | undefined;
  mostDocumentBytes: number;
}

async function readExisting({ target, selected: { to } }: Subject): Promise<Existing> {
  const [offer, indexes] = await Promise.all([
    readOffer(target, to.database, to.name),
    readIndexes(target, to),
  ]);
  return { offer, indexes };
}

async function holdsDocuments({ target, selected: { to } }: Subject): Promise<boolean> {
  return (await find(target, to, { filter: rawObject({}), projection: { _id: 1 }, limit: 1 })).length > 0;
}

/** With a time series' expiry. Nothing when the user may not list them. */
export async function readSourceIndexes({
  source,
  selected: { from },
  inSource,
}: Subject): Promise<IndexSpec[] | undefined> {
  try {
    const specs = await readIndexes(source, from);
    return inSource?.type === 'timeseries' ? await withExpiry(source, from, specs) : specs;
  } catch (error) {
    if (!hasCode(error, Code.unauthorized)) throw error;
    return undefined;
  }
}

function shardKeyOf(
  { target, selected: { to, settings } }: Subject,
  offer: Offer | undefined,
): string | undefined {
  if (!target.cosmos) return undefined;
  const shardKey = offer ? Object.keys(offer.shardKeyDefinition ?? {})[0] : settings.shardKey;
  if (settings.shardKey === undefined || settings.shardKey === shardKey) return shardKey;
  throw new Refusal(
    `shardKey: ${fullName(to)} exists and is ${shardKey === undefined ? 'unsharded' : `sharded on ${shardKey}`}, ` +
      'which cannot be changed. Leave shardKey out, or copy into a new collection.',
  );
}

export async function gatherEvidence(subject: Subject): Promise<Evidence> {
  const { source, target, selected, inTarget } = subject;
  const reshaping = Reshaping.of(selected.settings);
  const [size, sourceIndexes, existing, targetHasDocuments] = await Promise.all([
    estimateSize(source, selected, target.cosmos || reshaping !== undefined),
    readSourceIndexes(subject),
    target.cosmos && inTarget ? readExisting(subject) : undefined,
    inTarget !== undefined && holdsDocuments(subject),
  ]);
  return {
    ...subject,
    size,
    sample: size.sample.map(reshaping?.apply ?? rawDocument),
    sourceIndexes,
    existing,
    targetHasDocuments,
    shardKey: shardKeyOf(subject, existing?.offer),
    mostDocumentBytes: Number(existing?.offer?.maxContentLength ?? MOST_DOCUMENT_BYTES),
  };
}
