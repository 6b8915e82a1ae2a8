import type { VNode } from 'preact';
import type { Costs } from '../../../../shared/plan/estimate.js';
import type { PlannedDataset, PlanReport } from '../../../../shared/plan/report.js';
import {
  formatBytes,
  formatCount,
  formatDuration,
  formatUsd,
  plural,
} from '../../../../shared/util/format.js';
import { Findings } from '../../views/findings.js';
import { DatasetName } from '../../views/ledger.js';
import { Card, countColumn, Figure, Table } from '../../views/parts.js';
import { endpointsText } from '../../views/standing.js';
import { DatasetList } from '../dataset-list.js';

function throughputText({ throughput }: PlannedDataset): string | undefined {
  if (throughput?.ruPerSecond === undefined) return throughput?.mode;
  const boost =
    throughput.boostedTo === undefined ? '' : `, ${formatCount(throughput.boostedTo)} while copying`;
  return `${formatCount(throughput.ruPerSecond)} RU/s${boost}`;
}

function shardKeyCell({ shardKey, shardKeyCandidates: [best] }: PlannedDataset): VNode {
  if (shardKey !== undefined) return <code>{shardKey}</code>;
  return <span class="muted prose">None{best && `; best candidate: ${best.field}`}</span>;
}

function plannedTable(datasets: PlannedDataset[]): VNode {
  return (
    <Table<PlannedDataset>
      label="Datasets"
      rows={datasets}
      columns={[
        { title: 'Dataset', cell: (dataset) => <DatasetName {...dataset} /> },
        { title: 'Target', cell: ({ targetExists }) => (targetExists ? 'Exists' : 'Is created') },
        datasets.some((each) => each.shardKey ?? each.shardKeyCandidates[0]) && {
          title: 'Shard key',
          cell: shardKeyCell,
        },
        { title: 'Throughput', cell: throughputText },
        countColumn('Records', ({ records }) => records),
        { title: 'Size', numeric: true, cell: ({ bytes }) => formatBytes(bytes) },
        countColumn('RU', ({ ru }) => ru),
      ]}
    />
  );
}

function Alternatives({ alternatives }: Pick<Costs, 'alternatives'>): VNode {
  return (
    <details>
      <summary>At other throughputs</summary>
      <Table
        label="Other throughputs"
        rows={alternatives}
        columns={[
          {
            title: 'Throughput of each target',
            cell: ({ ruPerSecond }) => `${formatCount(ruPerSecond)} RU/s`,
          },
          { title: 'Time', numeric: true, cell: ({ seconds }) => formatDuration(seconds) },
          { title: 'Cost', numeric: true, cell: ({ usd }) => formatUsd(usd) },
        ]}
      />
    </details>
  );
}

export function PlanView({
  plan: { endpoints, estimate, costs, findings, datasets },
}: {
  plan: PlanReport;
}): VNode {
  return (
    <>
      <Card title="Estimate" aside={<span class="muted">{endpointsText(endpoints)}</span>}>
        <dl class="figures">
          <Figure
            label="Records"
            value={estimate.records}
            note={`${formatBytes(estimate.bytes)} in ${plural(datasets.length, 'dataset')}`}
          />
          <Figure label="Time" value={formatDuration(estimate.seconds)} />
          {estimate.ru > 0 && <Figure label="Request units" value={estimate.ru} />}
          <Figure label="Cost" value={formatUsd(estimate.usd)} note="at list prices" />
          {costs.monthlyUsd > 0 && (
            <Figure
              label="From then on"
              value={formatUsd(costs.monthlyUsd)}
              note="a month, for the RU/s created"
            />
          )}
        </dl>
        <p class="muted">{costs.assumptions.join(' ')}</p>
        {costs.alternatives.length > 0 && <Alternatives alternatives={costs.alternatives} />}
      </Card>
      <Findings findings={findings} />
      <DatasetList datasets={datasets} view={plannedTable} />
    </>
  );
}
