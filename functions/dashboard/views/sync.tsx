import type { VNode } from 'preact';
import type { Report } from '../../../shared/migration/report.js';
import type { SyncReport } from '../../../shared/sync/report.js';
import { Notice, type Tone } from './parts.js';
import { formatTime } from './text.js';

const TONES: Record<NonNullable<SyncReport['cutover']>, Tone> = {
  asked: 'busy',
  refused: 'bad',
  safe: 'good',
  flawed: 'bad',
};

/** Whether it is safe to switch the application over, or what an incremental copy covers. */
export function SyncNotice({ report: { sync, cutoverAt } }: { report: Report }): VNode | null {
  if (sync?.message === undefined) return null;
  const title = cutoverAt ? `Cut over ${formatTime(cutoverAt)}` : sync.cutover && 'Cutover';
  const reserved = sync.cutover === 'safe' && sync.proof?.verdict !== 'identical';
  return (
    <Notice tone={reserved ? 'warn' : sync.cutover ? TONES[sync.cutover] : 'plain'} title={title}>
      {sync.message}
    </Notice>
  );
}
