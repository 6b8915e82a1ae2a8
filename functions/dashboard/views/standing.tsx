import type { VNode } from 'preact';
import type { Endpoints } from '../../../shared/database/connect.js';
import { isActive } from '../../../shared/migration/migration.js';
import type { PassProgress, Report } from '../../../shared/migration/report.js';
import { percentOf, stageOf } from '../../../shared/migration/stage.js';
import { Badge, Notice, type Tone } from './parts.js';
import { capitalised } from './text.js';

const DOING: Record<string, string | undefined> = {
  pending: 'Starting',
  assess: 'Assessing',
  prepare: 'Preparing the target',
  split: 'Splitting into ranges',
  tune: 'Tuning',
  copy: 'Copying',
  settle: 'Settling',
  indexes: 'Building indexes',
  verify: 'Verifying',
  expiry: 'Building TTL indexes',
  prove: 'Proving',
  repair: 'Repairing',
  replay: 'Retrying rejects',
};

function standingOf(report: Report): [Tone, string] {
  const { state, interrupted, totals, proof } = report;
  const stage = stageOf(report);
  const words = DOING[stage] ?? capitalised(stage);
  if (state === 'failed') return ['bad', words];
  if (interrupted || state === 'paused') return ['warn', words];
  if (state !== 'completed') return [isActive(state) ? 'busy' : 'plain', words];
  if (totals.rejected > 0) return ['warn', 'Completed with rejects'];
  return proof?.verdict === 'different' ? ['warn', 'Completed with differences'] : ['good', words];
}

export function StateBadge({ report }: { report: Report }): VNode {
  const [tone, words] = standingOf(report);
  return <Badge tone={tone}>{words}</Badge>;
}

export function Meter({ progress, label }: { progress: PassProgress; label: string }): VNode {
  const percent = percentOf(progress);
  return (
    <span class="meter">
      <progress max={100} value={percent} aria-label={label} />
      <span>{percent} %</span>
    </span>
  );
}

export function endpointsText({ kind, source, target }: Endpoints): string {
  const name = { mongo: 'MongoDB', cassandra: 'Cassandra' }[kind] ?? kind;
  return `${name}, from ${source.join(', ')} to ${target.join(', ')}`;
}

/** Why a migration is not moving. */
export function Holdup({ report }: { report: Report }): VNode | null {
  const { state, error, interrupted, pausedBy, window } = report;
  if (error) {
    return (
      <Notice tone="bad" title={error.refused ? 'Refused before any write' : 'Failed; progress is saved'}>
        {error.message}
      </Notice>
    );
  }
  if (interrupted) return <Notice tone="warn">The process that ran it has died. Progress is saved.</Notice>;
  if (state === 'cancelled') return <Notice tone="plain">What was copied stays in the target.</Notice>;
  if (state !== 'paused') return null;
  if (pausedBy !== 'window' || !window)
    return <Notice tone="warn">Stopped at a checkpoint. Progress is saved.</Notice>;
  return (
    <Notice tone="warn">
      Waiting for its window, {window.from} to {window.to} {window.timeZone}.
    </Notice>
  );
}
