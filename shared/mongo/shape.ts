import type { Dataset } from '../database/database.js';
import type { Job } from '../job/schema.js';
import type { Finding } from '../plan/finding.js';
import type { Server } from './server.js';

/** The option `timeseries` of a collection. */
export interface SeriesOptions {
  timeField: string;
  metaField?: string;
  granularity?: string;
  bucketMaxSpanSeconds?: number;
  bucketRoundingSeconds?: number;
}

export interface Series {
  /** The target is a time series too. */
  kept: boolean;
  options: SeriesOptions;
}

/** What the plan remembers of a collection. */
export interface Shape {
  /** The target's: the one it has, or the one it will be created with. */
  shardKey?: string;
  /** The source's default collation, which a MongoDB target is given too. */
  collation?: Record<string, unknown>;
  /** All documents in the source, whatever the filter. */
  documents: number;
  /** The source is a time series. */
  series?: Series;
  capped?: boolean;
  /** What the plan's indexes were worked out from, and what the target cannot have of them. */
  indexPlan?: { basis: string; shortfalls: Finding[] };
}

/** One collection of a run, and the two servers. */
export interface Route {
  source: Server;
  target: Server;
  dataset: Dataset<Shape>;
  job: Job;
}
