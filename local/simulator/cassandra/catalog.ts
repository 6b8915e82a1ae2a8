import { Meter } from '../meter.js';
import { Refusal } from './errors.js';
import type { CassandraSimulatorOptions } from './options.js';

export interface Provision {
  mode: 'manual' | 'autoscale' | 'serverless';
  /** For autoscale, the maximum. */
  ruPerSecond: number;
}

/** A table or keyspace that has throughput of its own. */
export interface Owner {
  name: string;
  mode: Provision['mode'];
  meter: Meter;
  highestEver: number;
}

export interface Table {
  owner: Owner;
  /** Whether it was created with all three cell-level options. */
  cellLevel: boolean;
  indexes: Set<string>;
  unindexableColumns: Set<string>;
}

export interface Keyspace {
  shared?: Owner;
  tables: Map<string, Table>;
}

const RULES = {
  manual: { least: 400, step: 100, shareOfHighest: 1 / 100 },
  autoscale: { least: 1000, step: 1000, shareOfHighest: 1 / 10 },
};
const MOST_RU = 1_000_000;
const SERVERLESS: Provision = { mode: 'serverless', ruPerSecond: 5000 };
const DEFAULT: Provision = { mode: 'manual', ruPerSecond: 400 };

/** What Cosmos DB knows about keyspaces and tables and Cassandra does not. */
export class Catalog {
  readonly keyspaces = new Map<string, Keyspace>();

  constructor(private readonly options: CassandraSimulatorOptions) {}

  keyspace(name: string): Keyspace {
    const keyspace = this.keyspaces.get(name) ?? { tables: new Map() };
    this.keyspaces.set(name, keyspace);
    return keyspace;
  }

  /** A table that was not created through the simulator has the defaults. */
  table(keyspace: string, name: string): Table {
    return (
      this.keyspaces.get(keyspace)?.tables.get(name) ??
      this.addTable(keyspace, name, this.newOwner(`${keyspace}.${name}`))
    );
  }

  addTable(keyspace: string, name: string, owner: Owner): Table {
    const table: Table = { owner, cellLevel: false, indexes: new Set(), unindexableColumns: new Set() };
    this.keyspace(keyspace).tables.set(name, table);
    return table;
  }

  newOwner(name: string, provision?: Provision): Owner {
    const { mode, ruPerSecond } = provision ?? (this.options.serverless ? SERVERLESS : DEFAULT);
    const kind = !name.includes('.') ? 'shared' : mode === 'autoscale' ? mode : 'manual';
    const meter = new Meter({ ruPerSecond, kind, model: this.options.meterModel, now: this.options.now });
    return { name, mode, meter, highestEver: ruPerSecond };
  }

  /** Whose throughput serves `keyspace` or `keyspace.table`. */
  ownerOf(name: string): Owner | undefined {
    const [keyspace = '', table] = name.split('.');
    return table === undefined ? this.keyspaces.get(keyspace)?.shared : this.table(keyspace, table).owner;
  }

  ensureAllowed({ mode, ruPerSecond }: Provision, present?: Owner): void {
    if (this.options.serverless || mode === 'serverless') {
      throw new Refusal('Setting throughput is not supported for serverless accounts.');
    }
    if (present && present.mode !== mode) {
      throw new Refusal(`${present.name} has ${present.mode} throughput, and CQL cannot change the mode.`);
    }
    const { least, step, shareOfHighest } = RULES[mode];
    const floor = Math.max(least, Math.ceil(((present?.highestEver ?? 0) * shareOfHighest) / step) * step);
    if (ruPerSecond >= floor && ruPerSecond <= MOST_RU && ruPerSecond % step === 0) return;
    throw new Refusal(`The throughput must be between ${floor} and ${MOST_RU}, in increments of ${step}.`);
  }
}

export function setThroughput(owner: Owner, ruPerSecond: number): void {
  owner.meter.setThroughput(ruPerSecond);
  owner.highestEver = Math.max(owner.highestEver, ruPerSecond);
}
