import type { VNode } from 'preact';
import type { RangeCell, RangeMap } from '../../../../shared/migration/charts.js';
import { formatCount, plural } from '../../../../shared/util/format.js';
import { sum } from '../../../../shared/util/numbers.js';
import { Card } from '../../views/parts.js';
import { Problem } from '../controls.js';
import { type Source, usePoll } from '../hooks.js';

const KINDS = {
  done: 'Done',
  active: 'In work',
  begun: 'Begun',
  waiting: 'Waiting',
  rejects: 'With rejects',
};
/** Width over height of the map. */
const ASPECT = 1.8;

function kindOf({ ranges, done, active, records, rejected }: RangeCell): keyof typeof KINDS {
  if (active > 0) return 'active';
  if (rejected > 0) return 'rejects';
  if (done === ranges) return 'done';
  return records > 0 ? 'begun' : 'waiting';
}

function tile(cell: RangeCell): VNode {
  const { dataset, records, of, rejected } = cell;
  const kind = kindOf(cell);
  const title = `${dataset}: ${formatCount(records)} of ${plural(of, 'record')}, ${formatCount(rejected)} rejected`;
  return <i class={kind} title={title} style={{ '--filled': `${(100 * records) / Math.max(1, of)}%` }} />;
}

export function RangeCard({ path, waitMs, version }: Source): VNode {
  const { value, error } = usePoll<RangeMap>(`${path}/ranges`, () => waitMs, version);
  const cells = value?.cells ?? [];
  const summary = `${formatCount(sum(cells, ({ done }) => done))} of ${formatCount(sum(cells, ({ ranges }) => ranges))} done`;
  const columns = Math.min(cells.length, Math.ceil(Math.sqrt(cells.length * ASPECT)));
  return (
    <Card title="Ranges" aside={cells.length > 0 && <span class="muted">{summary}</span>}>
      <Problem text={value ? undefined : error} />
      {cells.length === 0 ? (
        <p class="empty">The ranges appear once the source has been split.</p>
      ) : (
        <>
          <div
            class="ranges"
            role="img"
            aria-label={`Map of the ranges: ${summary}`}
            style={{ '--columns': columns }}
          >
            {cells.map(tile)}
          </div>
          <ul class="legend">
            {Object.entries(KINDS).map(([kind, name]) => (
              <li>
                <i class={kind} />
                {name}
              </li>
            ))}
          </ul>
        </>
      )}
    </Card>
  );
}
