import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatCount, plural } from '../../../shared/util/format.js';
import { Card } from '../views/parts.js';
import { Pager } from './paging.js';

const PAGE_SIZE = 15;

interface Props<Row> {
  datasets: Row[];
  view: (shown: Row[]) => VNode;
}

/** Any number of datasets, searched by name and shown a page at a time. */
export function DatasetList<Row extends { from: string; to: string }>({
  datasets,
  view,
}: Props<Row>): VNode | null {
  const [{ search, page }, setPlace] = useState({ search: '', page: 0 });
  if (datasets.length === 0) return null;
  const found = datasets.filter(({ from, to }) => `${from}\n${to}`.toLowerCase().includes(search));
  const start = page * PAGE_SIZE;
  const end = Math.min(found.length, start + PAGE_SIZE);
  const finder = datasets.length > PAGE_SIZE && (
    <input
      type="search"
      aria-label="Find a dataset"
      placeholder={`Find among ${plural(datasets.length, 'dataset')}`}
      onInput={({ currentTarget }) => setPlace({ search: currentTarget.value.trim().toLowerCase(), page: 0 })}
    />
  );
  return (
    <Card title="Datasets" aside={finder}>
      {found.length > 0 ? (
        view(found.slice(start, end))
      ) : (
        <p class="muted">No dataset has that in its name.</p>
      )}
      <Pager
        text={`${formatCount(start + 1)} to ${formatCount(end)} of ${formatCount(found.length)}`}
        onPrevious={page > 0 ? () => setPlace({ search, page: page - 1 }) : undefined}
        onNext={end < found.length ? () => setPlace({ search, page: page + 1 }) : undefined}
      />
    </Card>
  );
}
