import type { VNode } from 'preact';
import type { Report } from '../../../shared/migration/report.js';
import { Notice, type Tone } from './parts.js';
import { formatTime } from './text.js';

/** The report of a migration that keeps the target in step until its cutover. */
export type OnlineReport = Report & {
  sync?: { lagSeconds?: number; applied: number; cutover?: keyof typeof TONES; message?: string };
  cutoverAt?: string;
};

const TONES = { asked: 'busy', refused: 'bad', safe: 'good', flawed: 'bad' } satisfies Record<string, Tone>;

/** Whether it is safe to switch the application over, or what an incremental copy covers. */
export function SyncNotice({ report: { sync, cutoverAt } }: { report: OnlineReport }): VNode | null {
  if (sync?.message === undefined) return null;
  const title = cutoverAt ? `Cut over ${formatTime(cutoverAt)}` : sync.cutover && 'Cutover';
  return (
    <Notice tone={sync.cutover ? TONES[sync.cutover] : 'plain'} title={title}>
      {sync.message}
    </Notice>
  );
}
