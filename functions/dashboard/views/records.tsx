import type { VNode } from 'preact';
import type { ListedReject } from '../../../shared/copy/ledger.js';
import type { ListedDifference } from '../../../shared/verify/report.js';
import { type Column, Table } from './parts.js';
import { capitalised } from './text.js';

const WHICH: Column<{ dataset: string; key: string }>[] = [
  { title: 'Dataset', cell: ({ dataset }) => <span class="name">{dataset}</span> },
  { title: 'Key', cell: ({ key }) => <code>{key}</code> },
];

export function RejectTable({ items }: { items: ListedReject[] }): VNode {
  const why = ({ code, reason, fix }: ListedReject): VNode => (
    <span class="prose">
      {reason} <code class="muted">{code}</code>
      <small>{fix}</small>
    </span>
  );
  return <Table label="Rejects" rows={items} columns={[...WHICH, { title: 'Why', cell: why }]} />;
}

export function DifferenceTable({ items }: { items: ListedDifference[] }): VNode {
  const what = ({ kind, fields, reason }: ListedDifference): VNode => (
    <span class="prose">
      {capitalised(kind)}
      {fields && ` in ${fields.join(', ')}`}
      {reason && <small>{reason}</small>}
    </span>
  );
  return <Table label="Differences" rows={items} columns={[...WHICH, { title: 'What', cell: what }]} />;
}
