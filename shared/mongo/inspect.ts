import { BSON } from 'mongodb';
import { SMALLEST_RU_PER_SECOND } from '../budget/congestion.js';
import type { Inspection, Selected, Throughput } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import type { Finding } from '../plan/finding.js';
import { formatBytes } from '../util/format.js';
import type { CollectionInfo } from './catalog.js';
import { estimateSize } from './estimate.js';
import { checkFilter } from './filter.js';
import { cursorCommand } from './query.js';
import type { Server } from './server.js';
import type { Shape } from './shape.js';
import { readOffer, ruOfOffer, ruOfSetting, throughputFrom, UNMETERED } from './throughput.js';

/** An unsharded collection stops taking writes at 20 GB, and needs room to grow. */
const MOST_UNSHARDED_BYTES = 15 * 1024 ** 3;

/** A selected collection, and what the two catalogs say of it. */
export interface Subject {
  source: Server;
  target: Server;
  selected: Selected;
  job: Job;
  inSource: CollectionInfo | undefined;
  inTarget: CollectionInfo | undefined;
}

async function checkSplitBy({ source, selected: { from, settings } }: Subject): Promise<void> {
  const { splitBy } = settings;
  if (splitBy === undefined || splitBy === '_id') return;
  const indexes = await cursorCommand(source, from, { listIndexes: from.name });
  const leads = (index: Buffer): boolean => {
    const [field, order] = Object.entries(BSON.deserialize(index).key as Record<string, unknown>)[0] ?? [];
    return field === splitBy && typeof order === 'number';
  };
  if (indexes.some(leads)) return;
  throw new Refusal(
    `splitBy: no ascending or descending index of ${fullName(from)} starts with ${splitBy}, so every range would scan ` +
      'the whole collection. Name an indexed field, or leave splitBy out.',
  );
}

async function inspectTarget(subject: Subject): Promise<{ throughput: Throughput; shardKey?: string }> {
  const { target, selected, job, inTarget } = subject;
  const { to, settings } = selected;
  if (!target.cosmos) return { throughput: UNMETERED };
  const database = await readOffer(target, to.database);
  const shared = database ? ruOfOffer(database) : ruOfSetting(job.databaseThroughput);
  if (!inTarget) {
    const own =
      ruOfSetting(settings.throughput) ?? (shared === undefined ? SMALLEST_RU_PER_SECOND : undefined);
    return { throughput: throughputFrom(to, own, shared), shardKey: settings.shardKey };
  }
  const offer = await readOffer(target, to.database, to.name);
  const shardKey = offer ? Object.keys(offer.shardKeyDefinition ?? {})[0] : settings.shardKey;
  if (settings.shardKey !== undefined && settings.shardKey !== shardKey) {
    throw new Refusal(
      `shardKey: ${fullName(to)} exists and is ${shardKey === undefined ? 'unsharded' : `sharded on ${shardKey}`}, ` +
        'which cannot be changed. Leave shardKey out, or copy into a new collection.',
    );
  }
  return { throughput: throughputFrom(to, ruOfOffer(offer), shared), shardKey };
}

export async function inspect(subject: Subject): Promise<Inspection<Shape>> {
  const { source, target, selected, inSource, inTarget } = subject;
  const findings: Finding[] = [];
  const found = (severity: Finding['severity'], code: string, message: string): void => {
    findings.push({ code, severity, dataset: fullName(selected.from), message });
  };
  const targetExists = inTarget !== undefined;
  if (inSource?.type === 'view' || inSource?.type === 'timeseries') {
    if (inSource.type === 'view')
      found('warning', 'view', 'It is a view, and is left out. Run its pipeline in the application.');
    else
      found(
        'warning',
        'time-series',
        'It is a time-series collection, and is left out. Copy it into an ordinary one with $out, and select that.',
      );
    return {
      records: 0,
      bytes: 0,
      targetExists,
      throughput: UNMETERED,
      findings,
      skip: true,
      shape: { documents: 0 },
    };
  }
  if (inTarget?.type !== undefined && inTarget.type !== 'collection') {
    throw new Refusal(
      `target: ${fullName(selected.to)} is a ${inTarget.type}, not a collection. Choose another name with "to".`,
    );
  }
  await checkFilter(source, selected);
  await checkSplitBy(subject);
  const [{ documents, records, bytes }, { throughput, shardKey }] = await Promise.all([
    estimateSize(source, selected),
    inspectTarget(subject),
  ]);
  if (inSource?.options?.capped)
    found(
      'warning',
      'capped',
      'It is capped. The copy is an ordinary collection, which grows without limit.',
    );
  if (target.cosmos && shardKey === undefined && bytes > MOST_UNSHARDED_BYTES) {
    found(
      'blocker',
      'unsharded-too-large',
      `It holds ${formatBytes(bytes)}, and an unsharded collection ends at 20 GB. Give it a shardKey.`,
    );
  }
  if (!target.cosmos && selected.settings.shardKey !== undefined) {
    found(
      'warning',
      'shard-key-ignored',
      'shardKey applies to Cosmos DB (RU) only. To shard this target, create the collection by hand first.',
    );
  }
  const collation = inSource?.options?.collation as Shape['collation'];
  return { records, bytes, targetExists, throughput, findings, shape: { shardKey, collation, documents } };
}
