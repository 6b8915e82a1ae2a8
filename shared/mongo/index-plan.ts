import { createHash } from 'node:crypto';
import type { Selected } from '../database/database.js';
import type { Index } from '../database/tuning.js';
import type { Finding } from '../plan/finding.js';
import type { Evidence } from './evidence.js';
import {
  type IndexSpec,
  isPrimary,
  isWildcard,
  keyTextOf,
  pathsOf,
  reshapeIndex,
  toIndex,
  without,
} from './index-spec.js';
import { BsonType, pathOf, raw, valueAt } from './raw-bson.js';
import { Reshaping } from './reshaping.js';

const MOST_FIELDS = { unique: 16, other: 8 };
const MOST_UNIQUE_INDEXES = 10;
const MOST_LEVELS = 6;

/** What becomes of one index: those that are built for it, and what its owner should know. */
interface Fate {
  built: IndexSpec[];
  findings: Finding[];
}

function named(spec: IndexSpec): string {
  return `The ${spec.options.unique ? 'unique ' : ''}index ${spec.name} on ${keyTextOf(spec)}`;
}

function leftOut(spec: IndexSpec, why: string, code = 'unsupported-index'): Fate {
  return {
    built: [],
    findings: [{ code, severity: 'warning', check: 'schema', message: `${named(spec)} is left out: ${why}` }],
  };
}

/** Why Cosmos DB has nothing like this index. */
function obstacleTo(spec: IndexSpec, { sample }: Evidence): string | undefined {
  const paths = pathsOf(spec);
  const kinds = spec.key.map(([, kind]) => kind);
  const mostFields = MOST_FIELDS[spec.options.unique ? 'unique' : 'other'];
  const holdsArrays = (path: Buffer[]): boolean =>
    sample.some(({ bytes }) => valueAt(bytes, path)?.type === BsonType.array);
  if (kinds.includes('text'))
    return 'Cosmos DB has no text indexes, so $text queries will fail. Use $regex, or a search service.';
  if (kinds.includes('2d') || kinds.includes('geoHaystack'))
    return 'Cosmos DB has only 2dsphere indexes for places. Store GeoJSON, and index that.';
  if (isWildcard(spec) && (paths.length > 1 || spec.options.wildcardProjection))
    return 'Cosmos DB has no compound or projected wildcard indexes. Index the fields that queries use.';
  if (paths.length > mostFields)
    return `Cosmos DB takes at most ${mostFields} fields in it. Create a shorter one.`;
  if (paths.some((path) => path.split('.').length > MOST_LEVELS))
    return `Cosmos DB indexes only ${MOST_LEVELS} levels deep. Keep a copy of the field higher up.`;
  if (paths.length > 1 && paths.map(pathOf).some(holdsArrays))
    return 'sampled documents hold an array there, which Cosmos DB does not take in a compound index. Index the fields one by one.';
  return undefined;
}

function translateOrdinary(spec: IndexSpec, evidence: Evidence): Fate {
  const obstacle = obstacleTo(spec, evidence);
  if (obstacle) return leftOut(spec, obstacle);
  const { hidden, sparse, partialFilterExpression, collation, expireAfterSeconds } = spec.options;
  if (hidden && !expireAfterSeconds)
    return leftOut(spec, 'it is hidden, and Cosmos DB cannot hide an index.');
  const changes = [
    spec.key.some(([, kind]) => kind === 'hashed') && 'ascending in place of hashed',
    (sparse ?? partialFilterExpression) && 'over all documents',
    collation && 'without its collation, so it serves exact matches only',
  ].filter(Boolean);
  const findings: Finding[] = [];
  if (changes.length > 0) {
    const message = `${named(spec)} is built ${changes.join(', and ')}.`;
    findings.push({
      code: 'translated-index',
      severity: collation ? 'warning' : 'note',
      check: 'schema',
      message,
    });
  }
  const key = spec.key.map(([path, kind]): IndexSpec['key'][number] => [path, kind === 'hashed' ? 1 : kind]);
  // Without its filter, the TTL would delete documents that the source keeps.
  const expires = expireAfterSeconds && !partialFilterExpression && key.length === 1;
  if (expireAfterSeconds) findings.push(expiryFinding(spec, Boolean(expires)));
  return { built: [{ name: spec.name, key, options: expires ? { expireAfterSeconds } : {} }], findings };
}

function expiryFinding(spec: IndexSpec, possible: boolean): Finding {
  if (possible && pathsOf(spec)[0] === '_ts') {
    const message = `${named(spec)} counts from a document's last write, so the copy starts its clock anew. Documents will live longer than in the source.`;
    return { code: 'ttl-clock-restarts', severity: 'warning', check: 'schema', message };
  }
  const message = possible
    ? `${named(spec)} is a TTL index on an ordinary field, which takes the account capability EnableTtlOnCustomPath. ` +
      'It is tried after the verification; if it is refused, it is built without the TTL, and nothing expires.'
    : `${named(spec)} is built without its TTL, which Cosmos DB cannot combine with its other options. Nothing expires; have the application delete old documents.`;
  return { code: 'ttl-index', severity: 'warning', check: possible ? undefined : 'schema', message };
}

function translateUnique(spec: IndexSpec, evidence: Evidence, position: number): Fate {
  const { shardKey, existing, targetHasDocuments } = evidence;
  const { sparse, collation, expireAfterSeconds } = spec.options;
  const paths = pathsOf(spec);
  const plain = translateOrdinary(without(spec, 'unique', 'hidden', 'expireAfterSeconds'), evidence).built;
  const lost = (code: string, why: string): Fate => {
    const message = `${named(spec)} cannot stay unique: ${why} If this is accepted, nothing in the target stops duplicates.`;
    return { built: plain, findings: [{ code, severity: 'blocker', check: 'schema', message }] };
  };
  if (shardKey !== undefined && !paths.includes(shardKey)) {
    return lost(
      'unique-index-omits-shard-key',
      `Cosmos DB keeps values unique only under one value of the shard key, ${shardKey}. Shard on ${paths.join(' or ')}, or leave the collection unsharded.`,
    );
  }
  const obstacle =
    obstacleTo(spec, evidence) ??
    (collation &&
      'Cosmos DB has no collations. Keep a lower-case copy of the field, and make that unique.') ??
    (sparse && paths.length > 1
      ? 'Cosmos DB has no sparse indexes. Make it a partial index in the source.'
      : undefined) ??
    (position < MOST_UNIQUE_INDEXES
      ? undefined
      : `Cosmos DB takes ${MOST_UNIQUE_INDEXES} of them. Name others in skipIndexes.`);
  if (obstacle) return lost('unique-index-unsupported', obstacle);

  const filter = sparse ? raw({ [paths[0] ?? '']: { $exists: true } }) : spec.options.partialFilterExpression;
  const key = spec.key.toSorted(([a], [b]) => Number(b === shardKey) - Number(a === shardKey));
  const unique = {
    name: spec.name,
    key,
    options: { unique: raw(true), ...(filter && { partialFilterExpression: filter }) },
  };
  const { signature } = toIndex(unique);
  if (targetHasDocuments && !existing?.indexes.some((theirs) => toIndex(theirs).signature === signature)) {
    return lost(
      'unique-index-too-late',
      'the target has documents, and Cosmos DB builds unique indexes only on an empty collection. Copy into a new one.',
    );
  }
  const fate: Fate = { built: [unique], findings: expireAfterSeconds ? [expiryFinding(spec, false)] : [] };
  if (key[0] !== spec.key[0]) {
    fate.built.push(...plain.map((index) => ({ ...index, name: `${spec.name}_order` })));
    const message = `${named(spec)} is built with the shard key first, which keeps the same values unique. A plain index keeps the original order.`;
    fate.findings.push({ code: 'translated-index', severity: 'note', message });
  }
  if (filter) fate.findings.push(needs(spec, 'is built as a partial index', 'EnablePartialUniqueIndex'));
  return fate;
}

function needs(spec: IndexSpec, why: string, capability: string): Finding {
  const message = `${named(spec)} ${why}, which takes the account capability ${capability}. Switch that on before the run.`;
  return { code: 'index-needs-capability', severity: 'warning', message };
}

function forCosmos(specs: IndexSpec[], evidence: Evidence): Fate[] {
  const unique = specs.filter(({ options }) => options.unique);
  return specs.map((spec) => {
    const position = unique.indexOf(spec);
    const fate = position < 0 ? translateOrdinary(spec, evidence) : translateUnique(spec, evidence, position);
    const nested = (position >= 0 || spec.key.length > 1) && pathsOf(spec).some((path) => path.includes('.'));
    if (nested && fate.built.length > 0)
      fate.findings.push(needs(spec, 'has a nested field', 'EnableUniqueCompoundNestedDocs'));
    return fate;
  });
}

/** Translation can give two indexes the same key. The one that does most stays. */
function distinctKeys(specs: IndexSpec[]): IndexSpec[] {
  const weight = ({ options }: IndexSpec): number =>
    options.unique ? 2 : options.expireAfterSeconds ? 1 : 0;
  const ranked = specs.toSorted((a, b) => weight(b) - weight(a));
  return specs.filter(
    (spec) =>
      !isPrimary(spec) &&
      (spec.options.unique ?? ranked.find((other) => keyTextOf(other) === keyTextOf(spec)) === spec),
  );
}

/** The source's indexes that the job wants, on the names that their fields have in the target. */
export function wantedIndexes({ sourceIndexes, selected, job }: Evidence): Fate {
  const { skipIndexes = [] } = selected.settings;
  const reshaping = Reshaping.of(selected.settings);
  const wanted =
    job.indexes === 'off' ? [] : (sourceIndexes ?? []).filter(({ name }) => !skipIndexes.includes(name));
  return merged(
    wanted.map((original) => {
      const { spec, dropped } = reshaping
        ? reshapeIndex(original, reshaping)
        : { spec: original, dropped: [] };
      if (dropped.length === 0) return { built: [spec], findings: [] };
      return leftOut(original, `the job drops ${dropped.join(' and ')}.`, 'index-on-dropped-field');
    }),
  );
}

function merged(fates: Fate[]): Fate {
  return { built: fates.flatMap(({ built }) => built), findings: fates.flatMap(({ findings }) => findings) };
}

/** The indexes that the target should end up with. */
export function planIndexes(evidence: Evidence): { indexes: Index[]; findings: Finding[] } {
  const wanted = wantedIndexes(evidence);
  if (evidence.target.cosmos) {
    const { built, findings } = merged(forCosmos(wanted.built, evidence));
    return { indexes: distinctKeys(built).map(toIndex), findings: [...wanted.findings, ...findings] };
  }
  // An index without a collation would otherwise inherit the collection's.
  const simple = evidence.inSource?.options?.collation ? { collation: raw({ locale: 'simple' }) } : undefined;
  const indexes = wanted.built.map((spec) => toIndex({ ...spec, options: { ...simple, ...spec.options } }));
  return { indexes, findings: wanted.findings };
}

/** Of the findings about indexes, those that say what the target will never have. */
export function shortfallsOf(findings: Finding[]): Finding[] {
  return findings.filter(({ check }) => check === 'schema');
}

/** Changes whenever an index of the source does. */
export function basisOf(specs: IndexSpec[] | undefined): string {
  const definitions = specs?.map((spec) => toIndex(spec).definition).sort();
  return createHash('sha256')
    .update(JSON.stringify(definitions ?? null))
    .digest('base64url')
    .slice(0, 22);
}

/** The source's indexes as they would be on the target's fields, whether or not the job wants them. */
export function allIndexes(specs: IndexSpec[], { settings }: Selected): Index[] {
  const reshaping = Reshaping.of(settings);
  return specs.map((spec) => toIndex(reshaping ? reshapeIndex(spec, reshaping).spec : spec));
}
