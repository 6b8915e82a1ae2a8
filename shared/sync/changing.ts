import { retrying } from '../database/retry.js';
import type { Feed } from '../database/tracking.js';

const MOST_CHANGING = 200_000;
const CHANGES_AT_ONCE = 5000;

/** The records that have changed since the sync's last checkpoint, and may therefore differ without being wrong. */
export class Changing {
  readonly subjects = new Set<string>();

  constructor(
    private readonly feed: Feed,
    private position: string,
  ) {}

  /** False when there are too many to hold. */
  async catchUp(): Promise<boolean> {
    const goal = { moment: await retrying(() => this.feed.now()), urgent: true };
    while (this.subjects.size <= MOST_CHANGING) {
      const { changes, position, caughtUp } = await retrying(() =>
        this.feed.read(this.position, CHANGES_AT_ONCE, goal),
      );
      for (const { subject } of changes) this.subjects.add(subject);
      this.position = position;
      if (caughtUp) return true;
    }
    return false;
  }

  /** Nothing when there are too many to tell. */
  async among(keys: string[]): Promise<Set<string> | undefined> {
    if (!(await this.catchUp())) return undefined;
    return new Set(keys.filter((key) => this.subjects.has(this.feed.subjectOf(key))));
  }
}
