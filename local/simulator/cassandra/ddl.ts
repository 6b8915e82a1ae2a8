import { setThroughput, type Catalog, type Provision } from './catalog.js';
import { ErrorCode, Refusal } from './errors.js';
import type { Statement } from './statement.js';
import { find, qualifiedName, split, syntaxOf, type Token } from './tokens.js';

export interface SchemaChange {
  /** The statement as Cassandra can run it. */
  cql: string;
  /** Records it in the catalog, once Cassandra has accepted it. */
  commit(): void;
}

export const CELL_LEVEL_OPTIONS = [
  'cosmosdb_cell_level_timestamp',
  'cosmosdb_cell_level_timestamp_tombstones',
  'cosmosdb_cell_level_timetolive',
];
const THROUGHPUT_OPTIONS = new Map<string, Provision['mode']>([
  ['cosmosdb_provisioned_throughput', 'manual'],
  ['cosmosdb_autoscale_max_throughput', 'autoscale'],
]);
const ONE_REPLICA = "replication = {'class': 'SimpleStrategy', 'replication_factor': 1}";
const MOST_SHARING_TABLES = 25;
const SUPPORTED = /^((create|drop) (keyspace|table|type|index)|alter (keyspace|table)|truncate .*)$/;

/** Checks a schema statement as Cosmos DB would, and takes out the options that only Cosmos DB knows. */
export function planSchemaChange(statement: Statement, catalog: Catalog): SchemaChange {
  const { verb, object, keyspace, table, query, tokens } = statement;
  const action = `${verb} ${object}`;
  if (!SUPPORTED.test(action)) {
    throw new Refusal(`${action.replace('materialized', '$& view').toUpperCase()} is not supported.`);
  }
  const columns = columnTypes(statement);
  for (const [column, type] of columns) {
    const unsupported = type.find((t) => t.type === 'string' || /^(duration|vector)$/.test(syntaxOf(t)));
    if (unsupported) throw new Refusal(`The type ${unsupported.text} of ${column} is not supported.`);
  }
  const unchanged = (commit: () => unknown): SchemaChange => ({ cql: query, commit });
  switch (action) {
    case 'create keyspace':
      return createKeyspace(statement, catalog);
    case 'create table':
      return createTable(statement, catalog, columns);
    case 'alter keyspace':
    case 'alter table':
      return alter(statement, catalog);
    case 'create index':
      return createIndex(statement, catalog);
    case 'drop keyspace':
      return unchanged(() => catalog.keyspaces.delete(keyspace));
    case 'drop table':
      return unchanged(() => catalog.keyspace(keyspace).tables.delete(table));
    case 'drop index': {
      const { name } = qualifiedName(tokens, 2);
      return unchanged(() =>
        catalog.keyspace(keyspace).tables.forEach(({ indexes }) => indexes.delete(name)),
      );
    }
    default:
      return unchanged(() => undefined);
  }
}

function createKeyspace(statement: Statement, catalog: Catalog): SchemaChange {
  const { keyspace } = statement;
  const { cql, provision } = takeOptions(statement);
  if (provision) catalog.ensureAllowed(provision);
  const shared = provision && catalog.newOwner(keyspace, provision);
  return { cql, commit: () => catalog.keyspaces.set(keyspace, { shared, tables: new Map() }) };
}

function createTable(statement: Statement, catalog: Catalog, columns: Map<string, Token[]>): SchemaChange {
  const { keyspace, table } = statement;
  const { cql, provision, cellLevel } = takeOptions(statement);
  if (provision) catalog.ensureAllowed(provision);
  const { shared, tables } = catalog.keyspace(keyspace);
  const owner = (!provision && shared) || catalog.newOwner(`${keyspace}.${table}`, provision);
  const sharing = [...tables].filter(([name, other]) => name !== table && other.owner === owner);
  if (sharing.length >= MOST_SHARING_TABLES) {
    throw new Refusal(`At most ${MOST_SHARING_TABLES} tables can share the throughput of ${keyspace}.`);
  }
  const commit = (): void => {
    const created = catalog.addTable(keyspace, table, owner);
    created.cellLevel = cellLevel.size === CELL_LEVEL_OPTIONS.length;
    for (const [column, [type]] of columns) {
      if (/^(decimal|varint)$/.test(syntaxOf(type))) created.unindexableColumns.add(column);
    }
  };
  return { cql, commit };
}

function alter(statement: Statement, catalog: Catalog): SchemaChange {
  const { cql, provision, cellLevel } = takeOptions(statement);
  if (cellLevel.size > 0)
    throw new Refusal('The cell-level options can be set only when a table is created.');
  if (!provision) return { cql, commit: () => undefined };
  const name = statement.table ? `${statement.keyspace}.${statement.table}` : statement.keyspace;
  const owner = catalog.ownerOf(name);
  if (owner?.name !== name) throw new Refusal(`${name} has no throughput of its own to change.`);
  catalog.ensureAllowed(provision, owner);
  return { cql, commit: () => setThroughput(owner, provision.ruPerSecond) };
}

function createIndex({ query, tokens, keyspace, table }: Statement, catalog: Catalog): SchemaChange {
  if (find(tokens, 'using') >= 0) throw new Refusal('Custom indexes are not supported.');
  const column = tokens[find(tokens, ')') - 1]?.text ?? '';
  const { indexes, unindexableColumns } = catalog.table(keyspace, table);
  if (find(tokens, 'full', '(') >= 0 || unindexableColumns.has(column)) {
    throw new Refusal(`An index on ${column} is not supported, because of its type.`);
  }
  const { name, next } = qualifiedName(tokens, 2);
  const named = syntaxOf(tokens[next]) === 'on';
  return { cql: query, commit: () => indexes.add(named ? name : `${table}_${column}_idx`) };
}

/** The columns or fields that a statement defines, with their types. */
function columnTypes({ tokens, verb, object }: Statement): Map<string, Token[]> {
  if (object !== 'table' && object !== 'type') return new Map();
  let body = split(tokens.slice(qualifiedName(tokens, 2).next), 'with')[0] ?? [];
  if (verb === 'alter') {
    if (syntaxOf(body[0]) !== 'add') return new Map();
    body = body.slice(syntaxOf(body[1]) === 'if' ? 4 : 1);
  }
  if (syntaxOf(body[0]) === '(') body = body.slice(1, -1);
  const definitions = split(body, ',').filter(([first]) => syntaxOf(first) !== 'primary');
  return new Map(definitions.map(([name, ...type]) => [name?.text ?? '', type]));
}

function takeOptions(statement: Statement): { cql: string; provision?: Provision; cellLevel: Set<string> } {
  const { query, tokens, object, verb } = statement;
  const cellLevel = new Set<string>();
  const at = find(tokens, 'with');
  if (at < 0) return { cql: query, cellLevel };

  let provision: Provision | undefined;
  const kept: string[] = [];
  for (const option of split(tokens.slice(at + 1), 'and')) {
    const name = option[0]?.text ?? '';
    const value = option
      .slice(2)
      .map((token) => token.text)
      .join('');
    const mode = THROUGHPUT_OPTIONS.get(name);
    if (mode) {
      if (provision) throw new Refusal('Only one throughput option can be given.');
      provision = { mode, ruPerSecond: Number(value) };
    } else if (object === 'table' && CELL_LEVEL_OPTIONS.includes(name)) {
      if (value.toLowerCase() === 'true') cellLevel.add(name);
    } else if (name === 'gc_grace_seconds' && Number(value) !== 0) {
      throw new Refusal('gc_grace_seconds value must be zero', ErrorCode.configuration);
    } else {
      kept.push(name === 'replication' ? ONE_REPLICA : query.slice(option[0]?.start, option.at(-1)?.end));
    }
  }
  // ALTER needs some option; with a default one, Cassandra still says whether the object exists.
  if (kept.length === 0 && verb === 'alter') {
    kept.push(object === 'table' ? 'crc_check_chance = 1.0' : 'durable_writes = true');
  }
  const head = query.slice(0, tokens[at]?.start);
  return { cql: kept.length > 0 ? `${head} WITH ${kept.join(' AND ')}` : head, provision, cellLevel };
}
