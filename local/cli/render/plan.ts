import type { Report } from '../../../shared/migration/report.js';
import type { Costs, Estimate } from '../../../shared/plan/estimate.js';
import type { PlannedDataset, PlanReport } from '../../../shared/plan/report.js';
import type { Sizing } from '../../../shared/plan/sizing.js';
import { formatBytes, formatCount, formatDuration, formatUsd, plural } from '../../../shared/util/format.js';
import { table } from '../terminal.js';
import { findingLines } from './findings.js';
import { reasonsFor } from './shard-keys.js';

const MOST_DATASETS = 30;
const MOST_ADVISED = 5;

function joined(blocks: string[][]): string[] {
  return blocks
    .filter((block) => block.length > 0)
    .flatMap((block, index) => (index === 0 ? block : ['', ...block]));
}

function headline(datasets: number, { records, bytes, seconds }: Estimate): string {
  return `${plural(datasets, 'dataset')}, about ${plural(records, 'record')} (${formatBytes(bytes)}), in about ${formatDuration(seconds)}`;
}

function monthlyLine({ monthlyUsd }: Costs): string[] {
  return monthlyUsd > 0
    ? [`The throughput that it creates costs ${formatUsd(monthlyUsd)} a month from then on.`]
    : [];
}

/** Names the least throughput that gets most of what there is to gain. */
function fasterLine(
  { seconds }: Estimate,
  { alternatives }: Costs,
  how: (ruPerSecond: number) => string,
): string[] {
  const best = Math.min(...alternatives.map((each) => each.seconds));
  const faster = alternatives.find(
    (each) => each.seconds <= Math.max(2 * best, 600) && each.seconds < seconds / 2,
  );
  if (!faster) return [];
  return [
    `To go faster, ${how(faster.ruPerSecond)}: about ${formatDuration(faster.seconds)}, for ${formatUsd(faster.usd)}.`,
  ];
}

function throughputText({ throughput, to }: PlannedDataset): string {
  if (!throughput) return '-';
  const { owner, mode, ruPerSecond, boostedTo } = throughput;
  return [
    ruPerSecond !== undefined && formatCount(ruPerSecond),
    mode !== 'manual' && mode,
    owner !== to && 'shared',
    boostedTo !== undefined && `-> ${formatCount(boostedTo)}`,
  ]
    .filter(Boolean)
    .join(' ');
}

export function filterLines(datasets: Pick<PlannedDataset, 'from' | 'filter'>[]): string[] {
  return datasets.flatMap(({ from, filter }) =>
    filter ? `Of ${from}, only what matches ${JSON.stringify(filter)}` : [],
  );
}

function datasetTable(datasets: PlannedDataset[]): string[] {
  if (datasets.length === 0) return [];
  const rows = datasets.slice(0, MOST_DATASETS).map((dataset) => {
    const { from, to, records, bytes, ru, indexes, targetExists, shardKey = '-' } = dataset;
    const figures = [formatCount(records), formatBytes(bytes), formatCount(ru), String(indexes.length)];
    return [
      from === to ? from : `${from} -> ${to}`,
      ...figures,
      targetExists ? 'exists' : 'new',
      throughputText(dataset),
      shardKey,
    ];
  });
  const heading = ['Dataset', 'Records', 'Size', 'RU', 'Indexes', 'Target', 'RU/s', 'Shard key'];
  const more = datasets.length - rows.length;
  return [
    ...table(heading, rows, (column) => column >= 1 && column <= 4),
    ...filterLines(datasets),
    ...(more > 0 ? [`and ${plural(more, 'smaller dataset')}`] : []),
  ];
}

function adviceTable(datasets: PlannedDataset[]): string[] {
  const advised = datasets
    .filter(({ shardKeyCandidates }) => shardKeyCandidates.length > 0)
    .slice(0, MOST_ADVISED);
  const rows = advised.flatMap(({ from, shardKeyCandidates }) =>
    shardKeyCandidates
      .slice(0, 3)
      .map((each, rank) => [rank === 0 ? from : '', each.field, String(each.score), reasonsFor(each)]),
  );
  if (rows.length === 0) return [];
  return [
    'Shard keys, judged from a sample. The choice is yours, and cannot be changed later.',
    ...table(['Dataset', 'Field', 'Score', 'Why'], rows, (column) => column === 2),
  ];
}

function estimateLines({ estimate, costs }: PlanReport): string[] {
  return [
    `Estimate: ${formatCount(estimate.ru)} RU (${formatCount(costs.verifyRu)} of them to verify), ${formatDuration(estimate.seconds)}, ` +
      `${formatUsd(estimate.usd)} (Cosmos DB ${formatUsd(costs.cosmosUsd)}, Functions ${formatUsd(costs.functionsUsd)}).`,
    ...monthlyLine(costs),
    ...costs.assumptions,
  ];
}

function alternativesTable({ alternatives }: Costs): string[] {
  const rows = alternatives.map(({ ruPerSecond, seconds, usd }) => [
    formatCount(ruPerSecond),
    formatDuration(seconds),
    formatUsd(usd),
  ]);
  return rows.length === 0 ? [] : table(['RU/s each', 'Time', 'Cost'], rows, () => true);
}

function sizingLine({ vcores, replicationFactor, ruPerSecond }: Sizing): string {
  return (
    `For the application, start with ${formatCount(ruPerSecond)} RU/s in all: 1,000 for each of ${vcores} vCores, over ${replicationFactor} copies. ` +
    "That is Microsoft's rule of thumb for MongoDB; correct it from real charges."
  );
}

export function planLines(plan: PlanReport, sizing: Sizing | undefined): string[] {
  const { name, endpoints, estimate, costs, findings, blocked } = plan;
  const datasets = plan.datasets.toSorted((a, b) => b.bytes - a.bytes);
  const refusal =
    datasets.length === 0
      ? 'nothing selected can be copied.'
      : `fix the blockers${findings.some(({ firm }) => firm) ? '' : ', or waive one with --accept CODE'}.`;
  return joined([
    [
      `Plan for ${name}: ${headline(datasets.length, estimate)}.`,
      `${endpoints.kind}, from ${endpoints.source.join(',')} to ${endpoints.target.join(',')}`,
    ],
    datasetTable(datasets),
    estimateLines(plan),
    [
      ...alternativesTable(costs),
      ...fasterLine(
        estimate,
        costs,
        (ru) =>
          `add "boost: { ruPerSecond: ${ru} }" to the job, or create the target with --throughput ${ru}`,
      ),
    ],
    sizing ? [sizingLine(sizing)] : [],
    adviceTable(datasets),
    findingLines(findings),
    [blocked ? `Blocked: ${refusal}` : 'Nothing blocks the run. Nothing was written.'],
  ]);
}

/** What a run says before it copies. */
export function openingOf({ id, estimate, costs, datasets, findings }: Report): string[] {
  if (!estimate || !costs) return [];
  return [
    `${id}: ${headline(datasets.length, estimate)}.`,
    ...monthlyLine(costs),
    // By now the job's throughput and boost are fixed.
    ...fasterLine(
      estimate,
      costs,
      (ru) => `raise the target to ${formatCount(ru)} RU/s in the portal, and the run follows`,
    ),
    ...findingLines(findings),
  ];
}

function spendingTable({ estimate, spent }: Report): string[] {
  if (!estimate || !spent) return [];
  const row = (label: string, { ru, seconds, usd }: typeof spent): string[] => [
    label,
    formatCount(ru),
    formatDuration(seconds),
    formatUsd(usd),
  ];
  return table(
    ['', 'RU', 'Time', 'At list prices'],
    [row('Estimated', estimate), row('Spent', spent)],
    (column) => column > 0,
  );
}

/** What the closing summary says of findings, cost and next steps. */
export function closingOf(report: Report): string[] {
  const { findings, nextSteps = [] } = report;
  // What stands in the way of a copy is of no concern to one that is only being checked.
  if (report.operation !== 'migrate')
    return findingLines(findings.filter(({ code }) => code === 'restore-failed'));
  return joined([
    spendingTable(report),
    findingLines(findings.filter(({ severity }) => severity !== 'note')),
    nextSteps.length > 0 ? ['Next steps:', ...nextSteps.map((step) => `- ${step}`)] : [],
  ]);
}
