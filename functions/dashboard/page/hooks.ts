import { useEffect, useRef, useState } from 'preact/hooks';
import { api } from './api.js';

const LONGEST_WAIT_MS = 60_000;
/** The wait is at least this many times the last answer's duration, so a slow app is asked less. */
const REST_FACTOR = 3;

function textOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export interface Polled<T> {
  /** The last answer. It stays through an error. */
  value?: T;
  error?: string;
  /** Shows what an action answered, in place of any poll that is under way. */
  show: (value: T) => void;
}

/**
 * GETs `path` now, when `version` changes, and `waitMs` after each answer (undefined: no more).
 * One request at a time, and none while the tab is hidden.
 */
export function usePoll<T>(path: string, waitMs: (value: T) => number | undefined, version = ''): Polled<T> {
  const [state, setState] = useState<{ value?: T; error?: string }>({});
  const [shown, setShown] = useState(0);
  const latest = useRef({ waitMs, shown });
  latest.current.waitMs = waitMs;

  useEffect(() => {
    let timer: number | undefined;
    let failures = 0;
    let asking = false;
    let ended = false;
    const poll = async (): Promise<void> => {
      clearTimeout(timer);
      if (asking || document.hidden) return;
      asking = true;
      const began = Date.now();
      const answer: typeof state = await api<T>(path).then(
        (value) => ({ value, error: undefined }),
        (error: unknown) => ({ error: textOf(error) }),
      );
      asking = false;
      if (ended || latest.current.shown !== shown) return;
      setState((before) => ({ ...before, ...answer }));
      failures = answer.value === undefined ? failures + 1 : 0;
      const wait = answer.value === undefined ? 1000 * 2 ** failures : latest.current.waitMs(answer.value);
      if (wait === undefined) return;
      timer = window.setTimeout(
        wake,
        Math.min(LONGEST_WAIT_MS, Math.max(wait, (Date.now() - began) * REST_FACTOR)),
      );
    };
    const wake = (): void => void poll();
    document.addEventListener('visibilitychange', wake);
    wake();
    return () => {
      ended = true;
      clearTimeout(timer);
      document.removeEventListener('visibilitychange', wake);
    };
  }, [path, version, shown]);

  const show = (value: T): void => {
    setState({ value });
    setShown(++latest.current.shown);
  };
  return { ...state, show };
}

export interface Task {
  busy: boolean;
  error?: string;
  /** Does nothing while the last work is under way, so a double click sends one request. */
  run: (work: () => Promise<void>) => void;
}

export function useTask(): Task {
  const [state, setState] = useState<Omit<Task, 'run'>>({ busy: false });
  const running = useRef(false);
  const run = (work: () => Promise<void>): void => {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    void work()
      .then(() => undefined, textOf)
      .then((error) => {
        running.current = false;
        setState({ busy: false, error });
      });
  };
  return { ...state, run };
}

/** Where a part of a migration's page gets its data, and how often. */
export interface Source {
  path: string;
  waitMs?: number;
  version: string;
}
