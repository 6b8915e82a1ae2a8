import type { RunRef } from './migration.js';

// What orchestrators and activities tell each other. It ends up in Durable history, so: ids and small numbers only.

/** What a step wants to know the next time it is called. */
export interface Memo {
  /** When it last began to get nowhere, in ms since the epoch. */
  stalledSince?: number;
  stalls?: number;
  /** Lanes: the queue being worked on, and the key up to which its ranges are known to be done. */
  queue?: number;
  after?: string;
  /** Lanes: the range dealt to it, by its key within that queue. */
  dealt?: string;
}

export interface StepInput extends RunRef {
  memo: Memo;
}

/** One of the fan-outs that work through a pass. */
export interface FanOut {
  activity: string;
  pass: string;
  round: number;
  /** What each lane starts with, so that they do not all reach for the same range. */
  lanes: Memo[];
}

export type LaneInput = StepInput & Omit<FanOut, 'lanes'>;

export interface FinishInput extends RunRef {
  /** Set when the orchestrator gave up on an activity that kept crashing. */
  crashed?: string;
}

export type Outcome =
  /** The step is complete, or the lane has nothing left to take. */
  | { next: 'done' }
  /** The run is over; the store says why. */
  | { next: 'stop' }
  /** Call it again, after a durable timer. */
  | { next: 'again'; waitMs: number; memo: Memo }
  /** Take these lists of steps side by side, then call it again. */
  | { next: 'fork'; branches: string[][] }
  /** Run these lanes, then call it again. */
  | ({ next: 'fan-out' } & FanOut);

export const DONE: Outcome = { next: 'done' };
export const STOP: Outcome = { next: 'stop' };

export function again(waitMs = 0, memo: Memo = {}): Outcome {
  return { next: 'again', waitMs, memo };
}
