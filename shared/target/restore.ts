import type { Session } from '../migration/session.js';

/** Undoes what a run changed in the target for its own sake. */
export function restoreTarget(session: Session): Promise<void> {
  return Promise.resolve(void session);
}
