import type { DatasetName } from '../database/database.js';
import type { Index, TargetIndexes } from '../database/tuning.js';
import type { Finding } from '../plan/finding.js';
import { typeText } from './cql-type.js';
import { qualified, quote } from './cql.js';
import type { Server } from './server.js';
import { type Index as StoredIndex, keyColumns, readIndexes, type Table } from './table.js';

/** The column that an index is on and, for a collection, the part of it. */
interface Target {
  column: string;
  part?: string;
}

function parseTarget(text: string): Target {
  const [, part, inner = text] = /^(keys|values|entries|full)\((.*)\)$/is.exec(text) ?? [];
  const column = /^".*"$/s.test(inner) ? inner.slice(1, -1).replaceAll('""', '"') : inner;
  return { column, part: part?.toLowerCase() };
}

function toIndex({ name, target }: StoredIndex): Index {
  const { column, part } = parseTarget(target);
  const definition = part === undefined ? quote(column) : `${part}(${quote(column)})`;
  return { name, signature: `(${definition})`, definition, when: 'after-copy' };
}

/** Why Cosmos DB cannot index that column. */
function obstacleTo({ column, part }: Target, table: Table): string | undefined {
  const type = [...keyColumns(table), ...table.values].find(({ name }) => name === column)?.type;
  const text = type && typeText(type);
  return part === 'full' || text === 'decimal' || text === 'varint'
    ? `Cosmos DB cannot index the type ${text}`
    : undefined;
}

/** The source's indexes that the target can build, and a finding for each of the others. */
export function planIndexes(
  stored: StoredIndex[],
  table: Table,
  intoCosmos: boolean,
): { indexes: Index[]; findings: Finding[] } {
  const indexes: Index[] = [];
  const findings: Finding[] = [];
  for (const index of stored) {
    const { name, target, customClass } = index;
    const obstacle = intoCosmos ? obstacleTo(parseTarget(target), table) : undefined;
    if (customClass !== undefined) {
      const message =
        `The custom index ${name} on ${target} (${customClass}) is not created; Cosmos DB has no custom ` +
        'indexes. The rows are copied. Queries that use it need a plain secondary index or another table.';
      findings.push({ code: 'custom-index', severity: 'warning', check: 'schema', message });
    } else if (obstacle !== undefined) {
      const message = `The index ${name} on ${target} is left out: ${obstacle}. Keep the value in a column of another type as well, and index that.`;
      findings.push({ code: 'unsupported-index', severity: 'warning', check: 'schema', message });
    } else indexes.push(toIndex(index));
  }
  return { indexes, findings };
}

export function targetIndexes(target: Server, table: DatasetName): TargetIndexes {
  // A custom index is not listed, so it is never dropped: it could not be built again from its name and column.
  const list = async (): Promise<Index[]> =>
    (await readIndexes(target, table)).filter(({ customClass }) => customClass === undefined).map(toIndex);
  return {
    list,
    async build({ name, signature, definition }) {
      // A name is unique in its whole keyspace, and IF NOT EXISTS says nothing when another table has it.
      for (const candidate of [name, `${table.name}_${name}`]) {
        await target.changeSchema(
          `CREATE INDEX IF NOT EXISTS ${quote(candidate)} ON ${qualified(table)} (${definition})`,
        );
        if ((await list()).some((index) => index.signature === signature)) return undefined;
      }
      return 'it does not show in the target, where another index may have its name';
    },
    drop: ({ name }) => target.changeSchema(`DROP INDEX IF EXISTS ${qualified({ ...table, name })}`),
    // CQL has no way to watch a build.
    progress: () => Promise.resolve(undefined),
  };
}
