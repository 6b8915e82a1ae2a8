/** A source with sample data and a simulated Cosmos DB account, both on this machine. */
export interface Stage {
  /** Arguments for `rangeferry run`. */
  arguments: string[];
  /** What the simulator saw, in a sentence. */
  observed(): string;
}

/** Registers what must be stopped when the demo ends, also when it ends early. */
export type Own = <T extends { stop(): Promise<void> }>(started: Promise<T>) => Promise<T>;
