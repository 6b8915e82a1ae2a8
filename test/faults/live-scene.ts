import type { Report } from '../../shared/migration/report.js';
import type { TestJob } from '../support/app.js';
import type { keepWriting } from '../support/writer.js';
import type { Side } from './schedule.js';

/** Called for each write to the target. Says whether the simulator is to throttle it. */
export type Throttler = () => boolean;

/** A source with an application at work on it, and a judge that shares no code with the engine. */
export interface LiveScene {
  uris: Record<Side, string>;
  job: TestJob;
  writer: ReturnType<typeof keepWriting>;
  /** The writer is to take this many turns at least. */
  leastTurns: number;
  /** Of a migration that goes on syncing after a refused cutover, and what its command has said. */
  judgeSyncing(said: string): void;
  judge(report: Report): Promise<void>;
  close(): Promise<void>;
}
