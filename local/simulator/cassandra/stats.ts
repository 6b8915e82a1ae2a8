import type { Statement } from './statement.js';

const TIMELINE_BUCKET_MS = 50;

export interface Charges {
  writeRu: number;
  readRu: number;
}

export interface OwnerStats extends Charges {
  /** By physical partition. */
  partitions: Charges[];
}

const COUNTED = [
  ...(['select', 'systemSelect', 'count', 'insert', 'update', 'delete'] as const),
  ...(['create', 'alter', 'drop', 'truncate', 'loggedBatch', 'unloggedBatch', 'counterBatch'] as const),
];

export interface CassandraStats extends Charges {
  /** By what owns the throughput: `keyspace.table`, or `keyspace` where it is shared. */
  owners: Record<string, OwnerStats>;
  /** Only buckets with a charge; `atMs` counts from the start or the last reset. */
  timeline: (Charges & { atMs: number })[];
  /** Statements, so a batch counts once for each of its own. Time-outs of server-side retry count as throttled. */
  writes: { attempted: number; applied: number; throttled: number };
  /** Pages of user tables. */
  reads: { attempted: number; applied: number; throttled: number };
  /** As received, refused or not. `count` is a SELECT with `count(...)`. */
  statements: Record<(typeof COUNTED)[number], number>;
}

export class StatsRecorder {
  #stats = emptyStats();
  #since = performance.now();

  snapshot(): CassandraStats {
    return structuredClone(this.#stats);
  }

  reset(): void {
    this.#stats = emptyStats();
    this.#since = performance.now();
  }

  received(statement: Statement): void {
    const { statements } = this.#stats;
    if (statement.kind === 'read' && statement.system) statements.systemSelect++;
    else if (statement.batch) this.batch(statement.batch);
    else if (Object.hasOwn(statements, statement.verb))
      statements[statement.verb as keyof typeof statements]++;
    if (statement.kind === 'read' && statement.counts) statements.count++;
    this.outcome(statement, 'attempted');
  }

  batch(type: 'logged' | 'unlogged' | 'counter'): void {
    this.#stats.statements[`${type}Batch`]++;
  }

  outcome({ kind, system }: Statement, outcome: keyof CassandraStats['writes']): void {
    if (kind === 'write') this.#stats.writes[outcome]++;
    else if (kind === 'read' && !system) this.#stats.reads[outcome]++;
  }

  charged(ownerName: string, partition: number, kind: keyof Charges, ru: number): void {
    const stats = this.#stats;
    const owner = (stats.owners[ownerName] ??= { writeRu: 0, readRu: 0, partitions: [] });
    while (owner.partitions.length <= partition) owner.partitions.push({ writeRu: 0, readRu: 0 });
    const atMs = Math.floor((performance.now() - this.#since) / TIMELINE_BUCKET_MS) * TIMELINE_BUCKET_MS;
    if (stats.timeline.at(-1)?.atMs !== atMs) stats.timeline.push({ atMs, writeRu: 0, readRu: 0 });
    for (const sum of [stats, owner, owner.partitions[partition], stats.timeline.at(-1)]) {
      if (sum) sum[kind] += ru;
    }
  }
}

function emptyStats(): CassandraStats {
  return {
    writeRu: 0,
    readRu: 0,
    owners: {},
    timeline: [],
    writes: { attempted: 0, applied: 0, throttled: 0 },
    reads: { attempted: 0, applied: 0, throttled: 0 },
    statements: Object.fromEntries(COUNTED.map((name) => [name, 0])) as CassandraStats['statements'],
  };
}
