import { ruOfSetting } from '../database/tuning.js';
import type { Finding } from '../plan/finding.js';
import { MOST_PARTITION_BYTES } from '../plan/limits.js';
import { formatBytes, formatCount, plural } from '../util/format.js';
import type { Evidence } from './evidence.js';
import { filterOf } from './filter.js';
import { describeKey, idOf, Keys } from './keys.js';
import { optionFindings } from './options.js';
import { BsonType, fieldOf, fieldsOf, pathOf, type RawValue, valueAt } from './raw-bson.js';
import { Reshaping } from './reshaping.js';
import type { RawDocument } from './raw-document.js';
import { MOST_SHARD_KEY_BYTES, Tally } from './shard-keys.js';

export const MOST_UNSHARDED_RU = 10_000;
const MOST_ID_BYTES = 1023;
const MOST_LEVELS = 128;
const SKEWED_SHARE = 0.2;
/** A filter can leave only a few documents of a sample. */
const TELLING_SAMPLE = 20;
const TTL = Buffer.from('ttl');
const NUMBERS: number[] = [BsonType.int, BsonType.long, BsonType.double];
const UNLISTED_TYPES: number[] = [BsonType.symbol, BsonType.dbPointer];
const BY_ID = new Keys(undefined);

type Check = (evidence: Evidence) => Finding[];

function when(applies: unknown, severity: Finding['severity'], code: string, message: string): Finding[] {
  return applies ? [{ code, severity, message }] : [];
}

interface Trouble {
  code: string;
  /** `all`: a blocker when no document is free of it. Default: a warning. */
  severity?: Finding['severity'] | 'all';
  has: (document: RawDocument) => boolean;
  /** What is found, and what follows from it. */
  what: string;
  then: string;
}

function inSample(
  { sample, size }: Evidence,
  { code, severity = 'warning', has, what, then }: Trouble,
): Finding[] {
  const found = sample.filter(has);
  if (!found[0]) return [];
  const among = plural(sample.length, size.complete ? 'document' : 'sampled document');
  const example = describeKey(BY_ID.keyOf(found[0].bytes)).slice(0, 100);
  const message = `${what} in ${formatCount(found.length)} of ${among}, such as ${example}. ${then}`;
  const everywhere = found.length === sample.length && (size.complete || sample.length >= TELLING_SAMPLE);
  const weight = severity !== 'all' ? severity : everywhere ? 'blocker' : 'warning';
  return [{ code, severity: weight, message, ...(!size.complete && { sampled: true }) }];
}

/** Whether any value, at whatever depth Cosmos DB allows and one more, passes the test. */
function holds(document: Buffer, test: (value: RawValue, level: number) => boolean, level = 1): boolean {
  return fieldsOf(document).some((field) => {
    const nests = field.type === BsonType.object || field.type === BsonType.array;
    return test(field, level) || (nests && level <= MOST_LEVELS && holds(field.bytes, test, level + 1));
  });
}

const limitedRights: Check = ({ size, sourceIndexes, job }) => [
  ...when(
    !size.fromStatistics,
    'note',
    'no-statistics',
    "The source's user may not read its statistics, so its size is worked out from a sample. Grant collStats for a closer figure.",
  ).map((finding) => ({ ...finding, sampled: true })),
  ...when(
    !sourceIndexes && job.indexes !== 'off',
    'warning',
    'indexes-unreadable',
    "The source's user may not list its indexes, so none is built. Grant listIndexes, or build them by hand.",
  ),
];

const reshaping: Check = (evidence) => {
  const { size, selected } = evidence;
  const { drop = [], rename = {} } = selected.settings.reshape ?? {};
  const unseen = [...drop, ...Object.keys(rename)].filter((path) => {
    const names = pathOf(path);
    return size.sample.length > 0 && !size.sample.some((bytes) => valueAt(bytes, names));
  });
  return [
    ...inSample(evidence, {
      code: 'name-clash',
      severity: 'all',
      has: ({ unfit }) => unfit !== undefined,
      what: 'A name that reshaping gives to a field is taken',
      then: 'Those will be rejected. Choose another name, or drop the field that has it.',
    }),
    ...when(
      unseen.length > 0,
      'warning',
      'reshape-field-unseen',
      `No sampled document has ${unseen.join(' or ')}, which reshape names. Check the spelling; capitals count.`,
    ).map((finding) => ({ ...finding, sampled: true })),
  ];
};

const reshapedFilter: Check = ({ selected, source, job }) => {
  const [filter, rules] = [filterOf(selected), Reshaping.of(selected.settings)];
  return when(
    filter && rules && !rules.queryInTarget(filter),
    // Such a source's deletes reach the target only as the extras that the cutover finds.
    source.cosmos && job.mode === 'online' ? 'blocker' : 'note',
    'filter-on-reshaped-field',
    "The filter depends on fields that reshaping changes, so it cannot be applied to the target. Verification will not report the target's other documents as extra.",
  );
};

const ignoredShardKey: Check = ({ target, selected }) =>
  when(
    !target.cosmos && selected.settings.shardKey !== undefined,
    'warning',
    'shard-key-ignored',
    'shardKey applies to Cosmos DB (RU) only. To shard this target, create the collection by hand first.',
  );

const documentLimits: Check = (evidence) =>
  [
    {
      code: 'too-large',
      has: ({ size }: RawDocument) => size > evidence.mostDocumentBytes,
      what: `The size is over Cosmos DB's ${formatBytes(evidence.mostDocumentBytes)}`,
      then: 'Those will be rejected. Drop a large field with reshape, or switch on EnableMongo16MBDocumentSupport before the collection is created.',
    },
    {
      code: 'id-too-long',
      has: ({ bytes }: RawDocument) => idOf(bytes).bytes.length > MOST_ID_BYTES,
      what: `The _id is longer than ${formatCount(MOST_ID_BYTES)} bytes`,
      then: 'Cosmos DB may reject those. Give them a shorter one.',
    },
    {
      code: 'too-deep',
      has: ({ bytes }: RawDocument) => holds(bytes, (_, level) => level > MOST_LEVELS),
      what: `Fields are nested more than ${MOST_LEVELS} levels deep`,
      then: 'Cosmos DB rejects those. Flatten them in the source.',
    },
    {
      code: 'unsupported-type',
      has: ({ bytes }: RawDocument) => holds(bytes, ({ type }) => UNLISTED_TYPES.includes(type)),
      what: 'There is a Symbol or DBPointer',
      then: 'Cosmos DB does not list these types and may reject them. Store a string in their place.',
    },
  ].flatMap((trouble) => inSample(evidence, trouble));

const expiry: Check = (evidence) => {
  const ttlIndex = evidence.existing?.indexes.find(({ options }) => options.expireAfterSeconds);
  const ttlField: Trouble = {
    code: 'ttl-field',
    severity: ttlIndex ? 'blocker' : 'warning',
    has: ({ bytes }) => NUMBERS.includes(fieldOf(bytes, TTL)?.type ?? 0),
    what: 'There is a root field ttl that holds a number',
    then:
      (ttlIndex
        ? `The target has the TTL index ${ttlIndex.name}, so Cosmos DB will delete each of those that many seconds after it is copied.`
        : 'Once the collection has any TTL index, Cosmos DB deletes each of those that many seconds after its last write, so none is built.') +
      ' Rename the field with reshape.',
  };
  return [
    // In a source that is Cosmos DB, the field means just that.
    ...(evidence.source.cosmos ? [] : inSample(evidence, ttlField)),
    ...when(
      ttlIndex?.key[0]?.[0] === '_ts',
      'warning',
      'ttl-clock-restarts',
      `The target's index ${ttlIndex?.name} expires documents from their last write, so the copy starts each one's clock anew. Leave old ones out with a filter.`,
    ),
  ];
};

const unsharded: Check = ({ shardKey, size, existing, selected }) => {
  if (shardKey !== undefined) return [];
  const fix = existing ? 'Copy into a new collection with a shardKey.' : 'Give it a shardKey.';
  return [
    ...when(
      size.bytes > MOST_PARTITION_BYTES,
      'blocker',
      'unsharded-too-large',
      `It holds ${formatBytes(size.bytes)}, and an unsharded collection ends at 20 GB. ${fix}`,
    ),
    ...when(
      !existing && (ruOfSetting(selected.settings.throughput) ?? 0) > MOST_UNSHARDED_RU,
      'blocker',
      'unsharded-too-fast',
      `An unsharded collection can have ${formatCount(MOST_UNSHARDED_RU)} RU/s at most. Lower its throughput, or give it a shardKey.`,
    ),
  ];
};

const shardKeyValues: Check = (evidence) => {
  const { shardKey, sample, size } = evidence;
  if (shardKey === undefined) return [];
  const path = pathOf(shardKey);
  const valueIn = ({ bytes }: RawDocument): RawValue | undefined => valueAt(bytes, path);
  const then = 'Those will be rejected. Correct them in the source, or choose another shardKey.';
  const troubles: [string, string, (value: RawValue | undefined) => boolean][] = [
    ['shard-key-missing', 'missing', (value) => !value],
    ['shard-key-array', 'an array or inside one', (value) => value?.type === BsonType.array],
    [
      'shard-key-too-long',
      'longer than 2 KB',
      (value) => value?.type !== BsonType.array && (value?.bytes.length ?? 0) > MOST_SHARD_KEY_BYTES,
    ],
  ];
  const findings = troubles.flatMap(([code, state, test]) =>
    inSample(evidence, {
      code,
      severity: 'all',
      has: (document) => test(valueIn(document)),
      what: `The shard key ${shardKey} is ${state}`,
      then,
    }),
  );
  const tally = new Tally();
  for (const value of sample.map(valueIn)) if (value && value.type !== BsonType.array) tally.add(value);
  const [hottest] = tally.hottest(sample.length);
  if (!hottest) return findings;
  const bytes = hottest.share * size.bytes;
  const evidenceText = `${Math.round(hottest.share * 100)} % of the documents have ${shardKey} ${JSON.stringify(hottest.value)}, about ${formatBytes(bytes)}.`;
  const fix = 'Choose a finer shardKey, or make one of several fields with reshape.shardKeyFrom.';
  const skew =
    bytes > MOST_PARTITION_BYTES
      ? when(
          true,
          'warning',
          'partition-too-large',
          `${evidenceText} One value can hold 20 GB, and documents beyond that are rejected. ${fix}`,
        )
      : when(
          hottest.share >= SKEWED_SHARE && sample.length >= TELLING_SAMPLE,
          'warning',
          'shard-key-skew',
          `${evidenceText} They share one partition's RU/s, however many the collection has. ${fix}`,
        );
  return [...findings, ...skew.map((finding) => ({ ...finding, ...(!size.complete && { sampled: true }) }))];
};

const FOR_ANY_TARGET = [optionFindings, limitedRights, reshaping, reshapedFilter, ignoredShardKey];
const FOR_COSMOS = [...FOR_ANY_TARGET, documentLimits, expiry, unsharded, shardKeyValues];

export function findingsOf(evidence: Evidence): Finding[] {
  return (evidence.target.cosmos ? FOR_COSMOS : FOR_ANY_TARGET).flatMap((check) => check(evidence));
}
