// What may keep a migration from a clean exit. While no harm is open, any other exit is a false alarm.

/** Where a migration stands when a change is made. `following`: online, from its start to its cutover. */
export type Moment = 'before' | 'copying' | 'verifying' | 'following' | 'ended';

/** `run` is the job's next migration. `repair` has `--delete-extra`, and follows a full verification. */
export type Cure = 'run' | 'repair';

export const LASTING: Cure[] = [];

export class Harms {
  /** The cures of each. */
  #open: Cure[][] = [];

  get none() {
    return this.#open.length === 0;
  }

  add(cures = LASTING) {
    this.#open.push(cures);
  }

  /** One harm that the cure does not reach may keep it from working at all. */
  cure(cure: Cure) {
    if (this.#open.every((cures) => cures.includes(cure))) this.#open = [];
  }
}
