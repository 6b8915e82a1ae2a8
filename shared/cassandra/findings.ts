import type { Selected } from '../database/database.js';
import { fullName } from '../database/names.js';
import type { Finding } from '../plan/finding.js';
import { MOST_PARTITION_BYTES } from '../plan/limits.js';
import { formatBytes, plural } from '../util/format.js';
import { sum } from '../util/numbers.js';
import { isBuiltIn, partsOf, typeText } from './cql-type.js';
import type { Estimate } from './estimate.js';
import { isRevealed, isStaticOnly } from './row.js';
import { keepsStamps, type Shape } from './shape.js';
import { hasCounters, keyColumns, type Table } from './table.js';
import { tooLarge } from './verdicts.js';

/** What is known of one table when its findings are drawn up. */
export interface Evidence extends Shape, Estimate {
  selected: Selected;
  existing: Table | undefined;
  intoCosmos: boolean;
}

const MOST_KEY_BYTES = { partition: 2048, clustering: 1024 };

type Check = (evidence: Evidence) => Finding[];

const unsupportedTypes: Check = ({ table, intoCosmos }) => {
  const fields = [...keyColumns(table), ...table.values, ...table.userTypes.flatMap((type) => type.fields)];
  const lacking = fields.filter(({ type }) =>
    partsOf(type).some(
      (part) => part.kind === 'custom' || isBuiltIn(part, 'duration') || isBuiltIn(part, 'vector'),
    ),
  );
  if (!intoCosmos || lacking.length === 0) return [];
  const message =
    `Cosmos DB does not support the type of ${lacking.map((f) => `${f.name} (${typeText(f.type)})`).join(', ')}. ` +
    'Exclude the table, or store those values in another type first.';
  return [{ code: 'unsupported-type', severity: 'blocker', message }];
};

const hiddenStamps: Check = ({ selected, table, reveals }) => {
  const hidden = table.values.filter(({ type }) => !isRevealed(type, reveals));
  if (!keepsStamps(selected, table) || hidden.length === 0) return [];
  const message =
    `The source does not tell the write times and TTLs of ${hidden.map(({ name }) => name).join(', ')}; ` +
    "for non-frozen collections and user types that takes Cassandra 5.0. They get their row's newest known " +
    `write time, and the TTL that its other values share, so they expire with those, even if they do not in the source. Where there is none, they get ${defaultLife(table)}.`;
  return [{ code: 'stamps-unreadable', severity: 'warning', message }];
};

const keyOnlyRows: Check = ({ selected, table, sample }) => {
  if (!keepsStamps(selected, table)) return [];
  const always = table.values.every((column) => column.static);
  const found = sample.filter((row) => {
    const cells = row.cells();
    return !isStaticOnly(table, cells) && row.layout.places.every((p) => p.column.static || !cells[p.value]);
  }).length;
  if (!always && found === 0) return [];
  const evidence = always
    ? 'The rows of this table hold only their key'
    : `${found} of ${plural(sample.length, 'sampled row')} hold only their key`;
  const message =
    `${evidence}, and CQL tells no write time or TTL of such a row. ` +
    `They are copied with write time 0, so that any later delete wins, and ${defaultLife(table)}.`;
  const severity = table.defaultTtl > 0 ? 'warning' : 'note';
  return [{ code: 'key-only-rows', severity, message, ...(!always && { sampled: true }) }];
};

const largeRows: Check = ({ intoCosmos, sample }) => {
  const found = intoCosmos ? sample.filter(tooLarge).length : 0;
  if (found === 0) return [];
  const message =
    `${found} of ${plural(sample.length, 'sampled row')} exceed Cosmos DB's 2 MB and will be rejected. ` +
    'Shrink them in the source, or replay them later.';
  return [{ code: 'too-large', severity: 'warning', message, sampled: true }];
};

const longKeys: Check = ({ intoCosmos, table, sample }) => {
  const ends = [table.partitionKey.length, keyColumns(table).length] as const;
  const found = sample.filter((row) => {
    const bytesOf = (from: number, to: number): number =>
      sum(row.cells().slice(from, to), (cell) => cell?.length ?? 0);
    return bytesOf(0, ends[0]) > MOST_KEY_BYTES.partition || bytesOf(...ends) > MOST_KEY_BYTES.clustering;
  }).length;
  if (!intoCosmos || found === 0) return [];
  const message =
    `${found} of ${plural(sample.length, 'sampled row')} have a partition key over 2 KB or clustering keys over 1 KB, ` +
    'and Cosmos DB may reject them. Key them by a hash of the value.';
  return [{ code: 'key-too-long', severity: 'warning', message, sampled: true }];
};

const largePartitions: Check = ({ intoCosmos, widePartitions, bytes }) => {
  if (!intoCosmos || !widePartitions || bytes <= MOST_PARTITION_BYTES) return [];
  const message =
    `The table holds about ${formatBytes(bytes)}, and a sampled partition was too wide to count. Cosmos DB rejects rows ` +
    'beyond 20 GB in one partition. Look up the largest with "nodetool tablestats", and split it by a further key column.';
  return [{ code: 'partition-too-large', severity: 'warning', message, sampled: true }];
};

const counters: Check = ({ table }) => {
  const message =
    'Counters are copied by reading the target and adding the difference, then checked in a second pass. ' +
    'Nothing else may write to the target table meanwhile.';
  return hasCounters(table) ? [{ code: 'counters', severity: 'note', message }] : [];
};

const compactStorage: Check = ({ table, existing }) => {
  const message = 'The table uses COMPACT STORAGE. It is created as an ordinary table with the same columns.';
  return table.compact && !existing ? [{ code: 'compact-storage', severity: 'note', message }] : [];
};

const clusteringOrder: Check = ({ table, existing }) => {
  const turned = table.clustering.filter(({ name, descending }) =>
    existing?.clustering.some((theirs) => theirs.name === name && theirs.descending !== descending),
  );
  if (turned.length === 0) return [];
  const message =
    `The target sorts ${turned.map(({ name }) => name).join(', ')} the other way round. ` +
    'All rows arrive, but queries that rely on the order will differ.';
  return [{ code: 'clustering-order', severity: 'warning', message }];
};

const CHECKS = [
  unsupportedTypes,
  hiddenStamps,
  keyOnlyRows,
  largeRows,
  longKeys,
  largePartitions,
  counters,
  compactStorage,
  clusteringOrder,
];

export function findingsOf(evidence: Evidence): Finding[] {
  const dataset = fullName(evidence.selected.from);
  return CHECKS.flatMap((check) => check(evidence)).map((finding) => ({ ...finding, dataset }));
}

function defaultLife({ defaultTtl }: Table): string {
  return defaultTtl > 0 ? `the table's default TTL of ${defaultTtl} s, counted anew` : 'no TTL';
}
