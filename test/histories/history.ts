// What a history is made of, whatever the database. Any step may stand anywhere, and does nothing where it cannot
// apply, so that a history with steps taken out is still a history.

export const MODES = ['offline', 'incremental', 'online'] as const;
export const CHECKS = [
  'scope',
  'source',
  'target',
  'records',
  'count',
  'schema',
  'lifetimes',
  'quiet',
] as const;

export type Mode = (typeof MODES)[number];
export type Check = (typeof CHECKS)[number];

export interface Setting {
  mode: Mode;
  verify: 'full' | 'sample' | 'count';
}

/** What befalls the source, the target or the cluster. Each database has its own. */
export interface Change {
  do: string;
}

/** What happens in the middle of an operation. */
export interface Meanwhile<C = Change> {
  /**
   * The app is held before its `call`th activity of this stage, while `changes` are made. A cutover is part of `sync`.
   * One that sums the source has `compare` between its two sums, and then `lastSum`.
   */
  at: 'copy' | 'settle' | 'verify' | 'sync' | 'compare' | 'lastSum';
  call: number;
  changes: C[];
  /** At `sync`: the changes come too late to pass for writes that were under way when the cutover was asked for. */
  late?: boolean;
  /** Happens `afterMs` after the app is let go, wherever it is by then. `writes` go on until it answers. */
  race?: 'kill' | 'pause' | 'writes' | C;
  afterMs: number;
}

export type Operation<C = Change> =
  | { do: 'run' | 'verify' | 'cutover' | 'cutover --force'; meanwhile?: Meanwhile<C> }
  | { do: 'repair'; verifyFirst: boolean }
  | { do: 'cutover --check'; busy: boolean }
  | { do: 'repair --undo' | 'resume --force' | 'kill' | 'pause' | 'catchUp' };

export type Step<C = Change> = C | Operation<C>;

/** `before`, the first run, `steps`, and then whatever ends it: a verification, one more run or the cutover. */
export interface History<S = Setting, C = Change> {
  topology: string;
  setting: S;
  before: C[];
  firstRun?: Meanwhile<C>;
  steps: Step<C>[];
}

function describeMeanwhile({ at, call, changes, late, race, afterMs }: Meanwhile): string {
  const racing = typeof race === 'object' ? describeStep(race) : race;
  const events = [...changes.map(describeStep), ...(race ? [`${racing} after ${afterMs} ms`] : [])];
  return `[${late ? 'late, ' : ''}at ${at} ${call}: ${events.join(', ') || 'nothing'}]`;
}

export function describeStep(step: Step): string {
  const parts = Object.entries(step).map(([field, value]) => {
    if (field === 'meanwhile') return value && describeMeanwhile(value as Meanwhile);
    if (field === 'nth') return `#${value}`;
    if (field === 'in' && typeof value === 'number') return `in ${value}`;
    return typeof value === 'boolean' ? value && field : value;
  });
  return parts.filter(Boolean).join(' ');
}

/** `traits` tell the rest of its setting. */
export function describeHistory(history: History, traits: (string | false)[]): string {
  const { topology, setting, before, firstRun, steps } = history;
  const all: Step[] = [...before, { do: 'run', meanwhile: firstRun }, ...steps];
  const words = [topology, setting.mode, `verify ${setting.verify}`, ...traits];
  return `${words.filter(Boolean).join(', ')}: ${all.map(describeStep).join('; ')}`;
}
