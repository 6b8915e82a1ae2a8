import type { ComponentChildren, VNode } from 'preact';
import { formatCount } from '../../../shared/util/format.js';

export type Tone = 'plain' | 'busy' | 'good' | 'warn' | 'bad';

interface Parent {
  children?: ComponentChildren;
}

export function Card({
  title,
  aside,
  children,
}: Parent & { title: string; aside?: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export function Badge({ tone, children }: Parent & { tone: Tone }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Notice({ tone, title, children }: Parent & { tone: Tone; title?: string }): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : undefined}>
      {title && <strong>{title}</strong>}
      {children}
    </div>
  );
}

/** Goes in a `dl` of the class `figures`. */
export function Figure({
  label,
  value,
  note,
}: {
  label: string;
  value: string | number;
  note?: string;
}): VNode {
  return (
    <div>
      <dt>{label}</dt>
      <dd>
        <b>{typeof value === 'number' ? formatCount(value) : value}</b>
        {note && <small>{note}</small>}
      </dd>
    </div>
  );
}

/** A count that should be zero. */
export function Trouble({ count }: { count: number }): VNode {
  return <span class={count > 0 ? 'trouble' : 'muted'}>{formatCount(count)}</span>;
}

export interface Column<Row> {
  title: string;
  numeric?: boolean;
  cell: (row: Row) => ComponentChildren;
}

export function countColumn<Row>(title: string, count: (row: Row) => number): Column<Row> {
  return { title, numeric: true, cell: (row) => formatCount(count(row)) };
}

interface TableProps<Row> {
  label: string;
  /** `false` stands for a column that does not apply. */
  columns: (Column<Row> | false)[];
  rows: Row[];
  /** Keeps the focus on a row's link when the rows change places. */
  keyOf?: (row: Row) => string;
}

export function Table<Row>({ label, columns, rows, keyOf }: TableProps<Row>): VNode {
  const shown = columns.filter((column) => column !== false);
  return (
    <div class="scroller" role="group" aria-label={`${label} table`} tabIndex={0}>
      <table>
        <thead>
          <tr>
            {shown.map(({ title, numeric }) => (
              <th scope="col" class={numeric ? 'numeric' : undefined}>
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={keyOf?.(row) ?? index}>
              {shown.map(({ title, cell, numeric }) => (
                <td class={numeric ? 'numeric' : undefined} data-title={title}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
