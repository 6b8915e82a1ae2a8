import type { Range } from '../../shared/ranges/range.js';
import type { TestJob } from '../support/app.js';
import type { Fault, Side } from './schedule.js';

/** A request to a simulator, in the same terms for both databases. */
export interface Request {
  side: Side;
  /** It writes records. */
  writes: boolean;
  /** It writes a record of the part of the data that `partition-down` takes away. */
  inWeakPartition: boolean;
  /** It adds to a counter. */
  increments?: boolean;
  /** Set when it reads a page of a range; the same for a repeat of it. */
  scan?: string;
}

/** Gives the fault that the simulator is to act out on this request. */
export type Striker = (request: Request) => Fault | undefined;

export interface SourceRecord {
  key: string;
  /** The target holds it now. */
  landed: boolean;
  /** The target cannot take it. */
  unfit: boolean;
}

/** The servers and data of one schedule, and a judge that shares no code with the engine. */
export interface Scene {
  uris: Record<Side, string>;
  datasets: TestJob['datasets'];
  records: number;
  /** `dataset key` of each record that the target cannot take. */
  rejects: string[];
  down(side: Side): unknown;
  up(side: Side): unknown;
  /** Of the real server. */
  restart(side: Side): Promise<void>;
  /** The records of a collection or table that a resume from this checkpoint would not read again. */
  recordsBehind(name: string, checkpoint: Range): Promise<SourceRecord[]>;
  /** The target holds exactly the source's records but for the rejects, and the source is untouched. */
  judge(): Promise<void>;
  close(): Promise<void>;
}
