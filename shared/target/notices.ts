import { createHash } from 'node:crypto';
import type { Session } from '../migration/session.js';
import type { Finding } from '../plan/finding.js';
import type { Shelf } from '../ranges/pass.js';
import { redact } from '../secrets/redact.js';

const PREFIX = 'notice:';

function keyOf(subject: string): string {
  return PREFIX + createHash('sha256').update(subject).digest('hex').slice(0, 16);
}

/** Logs a warning about the target, and keeps it for the report. A later one on the same `subject` replaces it. */
export async function notice(
  session: Session,
  subject: string,
  { code, dataset, message }: Omit<Finding, 'severity'>,
): Promise<void> {
  const value: Finding = { code, severity: 'warning', dataset, message: redact(message) };
  session.log({ event: `target.${code}`, level: 'warning', dataset, message });
  await session.store.put(session.partition, [{ key: keyOf(subject), value }]);
}

export function withdrawNotice({ store, partition }: Shelf, subject: string): Promise<void> {
  return store.delete(partition, [keyOf(subject)]);
}

export async function listNotices({ store, partition }: Shelf): Promise<Finding[]> {
  return (await store.list<Finding>(partition, { prefix: PREFIX })).map(({ value }) => value);
}
