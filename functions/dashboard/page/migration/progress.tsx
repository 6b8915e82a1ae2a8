import type { VNode } from 'preact';
import { LIMITED_BY } from '../../../../shared/migration/limiters.js';
import { isActive } from '../../../../shared/migration/migration.js';
import type { Progress, Report } from '../../../../shared/migration/report.js';
import { formatCount, formatDuration } from '../../../../shared/util/format.js';
import { Figure } from '../../views/parts.js';
import { Meter } from '../../views/standing.js';

/** The engine's phases, as people think of them. */
const MILESTONES: Record<string, string[]> = {
  Assess: ['assess'],
  Prepare: ['prepare', 'split', 'tune'],
  Copy: ['copy', 'settle'],
  Indexes: ['indexes'],
  Sync: ['sync', 'cutover'],
  Verify: ['verify', 'expiry'],
};

function Milestones({ report: { phase = 'assess', sync } }: { report: Report }): VNode {
  const names = Object.keys(MILESTONES).filter((name) => name !== 'Sync' || sync);
  const at = names.findIndex((name) => MILESTONES[name]?.includes(phase));
  return (
    <ol class="milestones" aria-label="Phases">
      {names.map((name, index) => (
        <li class={index < at ? 'passed' : undefined} aria-current={index === at ? 'step' : undefined}>
          {name}
        </li>
      ))}
    </ol>
  );
}

function Pace({ progress, moving }: { progress: Progress; moving: boolean }): VNode {
  const { records, of, secondsLeft, recordsPerSecond, ruPerSecond, budget, limitedBy } = progress;
  return (
    <>
      <Meter progress={progress} label="Progress of this phase" />
      <dl class="figures">
        <Figure label="Records" value={records} note={`of about ${formatCount(of)}`} />
        {moving && (
          <>
            <Figure
              label="Time left"
              value={secondsLeft === undefined ? 'Unknown' : formatDuration(secondsLeft)}
              note="in this phase"
            />
            <Figure label="Records/s" value={recordsPerSecond} />
            {(ruPerSecond > 0 || budget !== undefined) && (
              <Figure
                label="RU/s"
                value={ruPerSecond}
                note={budget === undefined ? undefined : `of a budget of ${formatCount(budget)}`}
              />
            )}
          </>
        )}
      </dl>
      {moving && limitedBy && <p class="limit">Limited by {LIMITED_BY[limitedBy]}.</p>}
    </>
  );
}

function Indexing({ indexing: { done, of, building } }: Required<Pick<Report, 'indexing'>>): VNode {
  const names = building.map(
    ({ dataset, index, percent }) =>
      `${index} on ${dataset}${percent === undefined ? '' : ` (${percent} %)`}`,
  );
  return (
    <p class="prose">
      {formatCount(done)} of {formatCount(of)} indexes are done.
      {names.length > 0 && ` Building ${names.join(', ')}.`}
    </p>
  );
}

export function ProgressCard({ report }: { report: Report }): VNode {
  const { state, operation, interrupted, progress, indexing, sync } = report;
  return (
    <section class="card progress" aria-label="Progress">
      {operation === 'migrate' && <Milestones report={report} />}
      {progress && <Pace progress={progress} moving={isActive(state) && !interrupted} />}
      {indexing && <Indexing indexing={indexing} />}
      {sync?.lagSeconds !== undefined && (
        <dl class="figures">
          <Figure label="Sync lag" value={formatDuration(sync.lagSeconds)} note="behind the source" />
          <Figure label="Changes applied" value={sync.applied} />
        </dl>
      )}
    </section>
  );
}
