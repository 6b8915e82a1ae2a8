import type { DatasetName } from '../database/database.js';
import type { Index, TargetIndexes } from '../database/tuning.js';
import type { Finding } from '../plan/finding.js';
import { typeText } from './cql-type.js';
import { qualified, quote, textLiteral } from './cql.js';
import type { Server, ServerFacts } from './server.js';
import { type Index as StoredIndex, keyColumns, readIndexes, type Table } from './table.js';

type Abilities = Pick<ServerFacts, 'cosmos' | 'majorVersion'>;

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

const STORAGE_ATTACHED = /^(sai|(org\.apache\.cassandra\.index\.sai\.)?StorageAttachedIndex)$/i;

/** A plain index is defined by its column alone, and a custom one by all that follows its table's name. */
function toIndex({ name, target, customClass, options }: StoredIndex): Index {
  const { column, part } = parseTarget(target);
  const on = part === undefined ? quote(column) : `${part}(${quote(column)})`;
  if (customClass === undefined) return { name, signature: `(${on})`, definition: on, when: 'after-copy' };
  const pairs = Object.entries(options).map((pair) => pair.map(textLiteral).join(': '));
  const using = textLiteral(STORAGE_ATTACHED.test(customClass) ? 'StorageAttachedIndex' : customClass);
  const definition = `(${on}) USING ${using}${pairs.length > 0 ? ` WITH OPTIONS = {${pairs.sort().join(', ')}}` : ''}`;
  return { name, signature: definition, definition, when: 'after-copy' };
}

/** Another Cassandra is asked for any other class, and says for itself whether it has it. */
function lackOf(customClass: string, { cosmos, majorVersion }: Abilities): string | undefined {
  if (cosmos) return 'Cosmos DB has no custom indexes';
  return STORAGE_ATTACHED.test(customClass) && majorVersion < 5
    ? 'the target would need Cassandra 5.0'
    : undefined;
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
  into: Abilities,
): { indexes: Index[]; findings: Finding[] } {
  const indexes: Index[] = [];
  const findings: Finding[] = [];
  for (const index of stored) {
    const { name, target, customClass } = index;
    const lack = customClass === undefined ? undefined : lackOf(customClass, into);
    const obstacle = into.cosmos ? obstacleTo(parseTarget(target), table) : undefined;
    if (lack !== undefined) {
      const message =
        `The custom index ${name} on ${target} (${customClass}) is not created; ${lack}. ` +
        'The rows are copied. Queries that use it need a plain secondary index or another table.';
      findings.push({ code: 'custom-index', severity: 'warning', check: 'schema', message });
    } else if (obstacle !== undefined) {
      const message = `The index ${name} on ${target} is left out: ${obstacle}. Keep the value in a column of another type as well, and index that.`;
      findings.push({ code: 'unsupported-index', severity: 'warning', check: 'schema', message });
    } else indexes.push(toIndex(index));
  }
  return { indexes, findings };
}

/** Those that the source has, whatever the target can build. */
export function allIndexes(stored: StoredIndex[]): Index[] {
  return stored.map(toIndex);
}

export function targetIndexes(target: Server, table: DatasetName): TargetIndexes {
  // Cosmos DB's own are not listed, so they are never dropped: it could not be asked to build them again.
  const list = async (): Promise<Index[]> =>
    (await readIndexes(target, table))
      .filter(({ customClass }) => customClass === undefined || !target.facts.cosmos)
      .map(toIndex);
  return {
    list,
    async build({ name, signature, definition }) {
      const [custom, on] = definition.startsWith('(') ? ['CUSTOM ', definition] : ['', `(${definition})`];
      // A name is unique in its whole keyspace, and IF NOT EXISTS says nothing when another table has it.
      for (const candidate of [name, `${table.name}_${name}`]) {
        await target.changeSchema(
          `CREATE ${custom}INDEX IF NOT EXISTS ${quote(candidate)} ON ${qualified(table)} ${on}`,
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
