import type { VNode } from 'preact';
import type { DatasetReport, Report } from '../../../shared/migration/report.js';
import { printable } from '../../../shared/util/printable.js';
import { Card, countColumn, Figure, Table, Trouble } from './parts.js';
import { Meter } from './standing.js';

export function differencesIn({ verification }: Pick<DatasetReport, 'verification'>): number {
  return verification ? verification.missing + verification.different + verification.extra : 0;
}

export function LedgerCard({ report: { totals, operation } }: { report: Report }): VNode | null {
  // It only judged another tool's copy.
  if (operation !== 'migrate' && totals.read === 0) return null;
  return (
    <Card title="Records" aside={<span class="muted">Each record counts once</span>}>
      <dl class="figures">
        <Figure label="Read" value={totals.read} />
        <Figure label="Written" value={totals.written} />
        <Figure label="Already present" value={totals.alreadyPresent} />
        <Figure label="Rejected" value={totals.rejected} />
      </dl>
    </Card>
  );
}

export function DatasetName({ from, to, filter }: { from: string; to: string; filter?: object }): VNode {
  return (
    <span class="name">
      {from}
      {to !== from && <small>to {to}</small>}
      {filter && <small>only {printable(JSON.stringify(filter))}</small>}
    </span>
  );
}

export function DatasetTable({ datasets }: { datasets: DatasetReport[] }): VNode {
  const verified = datasets.some(({ verification }) => verification);
  return (
    <Table<DatasetReport>
      label="Datasets"
      rows={datasets}
      columns={[
        { title: 'Dataset', cell: (dataset) => <DatasetName {...dataset} /> },
        datasets.some(({ progress }) => progress) && {
          title: 'Progress',
          cell: ({ from, progress }) => progress && <Meter progress={progress} label={from} />,
        },
        countColumn('Read', ({ totals }) => totals.read),
        countColumn('Written', ({ totals }) => totals.written),
        countColumn('Already present', ({ totals }) => totals.alreadyPresent),
        { title: 'Rejected', numeric: true, cell: ({ totals }) => <Trouble count={totals.rejected} /> },
        verified && countColumn('Compared', ({ verification }) => verification?.compared ?? 0),
        verified && {
          title: 'Differences',
          numeric: true,
          cell: (row) => <Trouble count={differencesIn(row)} />,
        },
        countColumn('RU', ({ totals }) => totals.ru),
      ]}
    />
  );
}
