import type { Dataset, Verdict } from '../database/database.js';
import type { Job } from '../job/schema.js';
import type { Server } from './server.js';

/** What the plan remembers of a collection. */
export interface Shape {
  /** The target's: the one it has, or the one it will be created with. */
  shardKey?: string;
  /** The source's default collation, which a MongoDB target is given too. */
  collation?: Record<string, unknown>;
  /** All documents in the source, whatever the filter. */
  documents: number;
}

/** One collection of a run, and the two servers. */
export interface Route {
  source: Server;
  target: Server;
  dataset: Dataset<Shape>;
  job: Job;
}

/** A document on its way, as the bytes that the server sent. */
export interface RawDocument {
  readonly bytes: Buffer;
  readonly size: number;
  /** An insert was refused as a duplicate, so that a retry need not pay for another. */
  duplicate?: boolean;
  /** It could not be reshaped as the job asks, and must not be written. */
  readonly unfit?: Verdict;
}

export function rawDocument(bytes: Buffer): RawDocument {
  return { bytes, size: bytes.length, duplicate: false };
}
