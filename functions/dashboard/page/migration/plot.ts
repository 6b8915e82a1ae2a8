import uPlot from 'uplot';
import type { ChartPoint } from '../../../../shared/migration/charts.js';
import { formatCount } from '../../../../shared/util/format.js';

const HEIGHT = 210;

export interface Plot {
  draw: (points: ChartPoint[]) => void;
  remove: () => void;
}

/** A target without request units is charted in records per second. */
export function isMetered(points: ChartPoint[]): boolean {
  return points.some(({ ruPerSecond, budget }) => ruPerSecond > 0 || budget !== undefined);
}

function dataOf(points: ChartPoint[]): uPlot.AlignedData {
  const speeds = points.map(
    isMetered(points) ? (point) => point.ruPerSecond : (point) => point.recordsPerSecond,
  );
  return [
    points.map(({ at }) => Date.parse(at) / 1000),
    speeds,
    points.map(({ budget }) => budget ?? null),
    points.map(({ throttlesPerSecond }, index) => (throttlesPerSecond > 0 ? speeds[index] : null)),
  ];
}

function clockOf(seconds: number, stepSeconds: number): string {
  const iso = new Date(seconds * 1000).toISOString();
  return stepSeconds >= 86_400 ? iso.slice(5, 10) : iso.slice(11, stepSeconds < 60 ? 19 : 16);
}

/** Draws into `element`, and follows its width and the colour scheme. `onPoint` is told what the pointer is on. */
export function createPlot(element: HTMLElement, onPoint: (index: number | undefined) => void): Plot {
  const colour = (name: string) => (): string => getComputedStyle(element).getPropertyValue(`--${name}`);
  const axis: uPlot.Axis = {
    stroke: colour('muted'),
    font: `12px ${getComputedStyle(element).fontFamily}`,
    ticks: { show: false },
  };
  const noPoints = { show: false };
  const plot = new uPlot(
    {
      width: element.clientWidth,
      height: HEIGHT,
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: noPoints },
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), 'Etc/UTC'),
      scales: { y: { range: (_plot, _least, most) => [0, (most || 1) * 1.15] } },
      axes: [
        {
          ...axis,
          size: 28,
          space: 90,
          grid: { show: false },
          values: (_plot, ticks, _axis, _space, step) => ticks.map((tick) => clockOf(tick, step)),
        },
        {
          ...axis,
          size: 60,
          grid: { stroke: colour('line'), width: 1 },
          values: (_plot, ticks) => ticks.map(formatCount),
        },
      ],
      series: [
        {},
        { stroke: colour('accent'), fill: colour('accent-wash'), width: 2, points: noPoints },
        {
          stroke: colour('muted'),
          dash: [6, 4],
          width: 1.5,
          paths: uPlot.paths.stepped?.({ align: 1 }),
          points: noPoints,
        },
        { paths: () => null, points: { show: true, size: 7, stroke: colour('mark'), fill: colour('mark') } },
      ],
      hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
    },
    [[], [], [], []],
    element,
  );
  const resizing = new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT }));
  resizing.observe(element);
  const scheme = matchMedia('(prefers-color-scheme: dark)');
  scheme.onchange = () => plot.redraw();
  return {
    draw: (points) => plot.setData(dataOf(points)),
    remove() {
      resizing.disconnect();
      scheme.onchange = null;
      plot.destroy();
    },
  };
}
