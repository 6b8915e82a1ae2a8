import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Paged } from '../../../shared/operations.js';
import { Problem } from './controls.js';
import { usePoll } from './hooks.js';

interface PagerProps {
  text: string;
  onPrevious: (() => void) | undefined;
  onNext: (() => void) | undefined;
}

/** A button that becomes `disabled` loses the focus, hence `aria-disabled`. */
export function Pager({ text, onPrevious, onNext }: PagerProps): VNode | null {
  if (!onPrevious && !onNext) return null;
  return (
    <div class="pager">
      <span class="muted">{text}</span>
      <button type="button" aria-disabled={!onPrevious} onClick={onPrevious}>
        Previous
      </button>
      <button type="button" aria-disabled={!onNext} onClick={onNext}>
        Next
      </button>
    </div>
  );
}

interface PagedListProps<T> {
  path: string;
  limit: number;
  waitMs?: number;
  version?: string;
  view: (items: T[]) => VNode;
}

/** One of the API's lists, a page at a time. */
export function PagedList<T>({ path, limit, waitMs, version, view }: PagedListProps<T>): VNode {
  const [cursors, setCursors] = useState<string[]>([]);
  const after = cursors.at(-1);
  const query = new URLSearchParams({ limit: String(limit), ...(after && { after }) });
  const { value, error } = usePoll<Paged<T>>(`${path}?${query}`, () => waitMs, version);
  const next = value?.next;
  return (
    <>
      <Problem text={error} />
      {value ? view(value.items) : !error && <p class="muted">Loading…</p>}
      <Pager
        text={`Page ${cursors.length + 1}`}
        onPrevious={after ? () => setCursors(cursors.slice(0, -1)) : undefined}
        onNext={next && !cursors.includes(next) ? () => setCursors([...cursors, next]) : undefined}
      />
    </>
  );
}
