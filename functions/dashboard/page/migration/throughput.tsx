import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { ChartPoint } from '../../../../shared/migration/charts.js';
import { formatCount } from '../../../../shared/util/format.js';
import { Card } from '../../views/parts.js';
import { Problem } from '../controls.js';
import { type Source, usePoll } from '../hooks.js';
import { createPlot, isMetered, type Plot } from './plot.js';

function readingOf(
  { at, ruPerSecond, budget, recordsPerSecond, throttlesPerSecond }: ChartPoint,
  metered: boolean,
): string {
  const speed = metered
    ? `${formatCount(ruPerSecond)}${budget === undefined ? '' : ` of ${formatCount(budget)}`} RU/s`
    : `${formatCount(recordsPerSecond)} records/s`;
  return `${at.slice(11, 19)} UTC: ${speed}, ${throttlesPerSecond} throttles/s`;
}

function Chart({ points }: { points: ChartPoint[] }): VNode {
  const element = useRef<HTMLDivElement>(null);
  const plot = useRef<Plot>();
  const [pointedAt, setPointedAt] = useState<number>();
  useLayoutEffect(() => {
    if (element.current) plot.current = createPlot(element.current, setPointedAt);
    return () => plot.current?.remove();
  }, []);
  useLayoutEffect(() => plot.current?.draw(points), [points]);
  const metered = isMetered(points);
  const point = points.at(pointedAt ?? -1);
  return (
    <>
      <div ref={element} class="chart" role="img" aria-label="Speed over time" />
      <ul class="legend">
        <li>
          <i class="line" />
          {metered ? 'RU/s used' : 'Records/s'}
        </li>
        {metered && (
          <li>
            <i class="line dashed" />
            Budget
          </li>
        )}
        <li>
          <i class="dot" />
          Throttled
        </li>
        <li class="reading">{point && readingOf(point, metered)}</li>
      </ul>
    </>
  );
}

export function ThroughputCard({ path, waitMs, version }: Source): VNode {
  const { value, error } = usePoll<{ items: ChartPoint[] }>(`${path}/samples`, () => waitMs, version);
  const points = value?.items ?? [];
  return (
    <Card title="Throughput">
      <Problem text={value ? undefined : error} />
      {points.length > 1 ? (
        <Chart points={points} />
      ) : (
        <p class="empty">The chart needs a few seconds of copying.</p>
      )}
    </Card>
  );
}
