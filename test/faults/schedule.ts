// What a seed stands for: a database, a few settings, and the faults that strike the migration.
import { Random } from '../support/random.js';

export const DATABASES = ['mongo', 'cassandra'] as const;
export const PHASES = [
  'assess',
  'prepare',
  'split',
  'copy',
  'settle',
  'indexes',
  'sync',
  'verify',
  'finish',
] as const;
export type Database = (typeof DATABASES)[number];
export type Phase = (typeof PHASES)[number];
export type Side = 'source' | 'target';

/** Set off by a request that a simulator sees. */
const WIRE_KINDS = [
  'cut',
  'timeout',
  'throttle',
  'early-end',
  'partition-down',
  'outage',
  'restart',
] as const;
/** Set off by a write of the copy. They do no harm unless a protection is gone, so they come on top of the others. */
const WRITE_KINDS = ['slow-write', 'counted-twice'] as const;
/** Set off by a call to the store, in this process. */
const STORE_KINDS = ['store-fails', 'store-slow', 'lease-expires'] as const;
/** Set off by a write to the store in a process of the command line; `kill-in-flight` by a request. */
const PROCESS_KINDS = ['kill', 'kill-in-flight', 'freeze'] as const;
export const KINDS = [
  ...WIRE_KINDS,
  ...WRITE_KINDS,
  ...STORE_KINDS,
  'taken-twice' as const,
  ...PROCESS_KINDS,
];
export type Kind = (typeof KINDS)[number];

export interface Fault {
  kind: Kind;
  phase: Phase;
  side: Side;
  /** How many fitting requests or calls of the phase pass before it strikes. */
  after: number;
  /** Whether what it strikes takes effect all the same. */
  applied: boolean;
  /** For how long it goes on striking; 0 is once. */
  lastsMs: number;
}

export interface Schedule {
  seed: number;
  database: Database;
  faults: Fault[];
  /** Every run is a process of the command line, also once no kill is left to come. */
  onlyCli: boolean;
  /** Ranges of each dataset. */
  ranges: number;
  timeBoxMs: number | undefined;
  /** A writer is at work until the cutover. */
  online?: boolean;
}

/** A real restart of Cassandra takes a minute of CPU, so only one seed in this many has one. */
const CASSANDRA_RESTART_EVERY = 200;

/** Two checkpoints long. */
export const SLOW_WRITE_MS = 3000;

/** A new phase of the migration joins the schedules here. */
function phasesOf(kind: Kind, database: Database): Phase[] {
  const own: Phase = database === 'mongo' ? 'indexes' : 'settle';
  if (kind === 'kill') return ['assess', 'prepare', 'split', 'copy', own, 'verify', 'finish'];
  if (kind === 'store-fails')
    return ['assess', 'prepare', 'split', 'copy', 'copy', 'copy', own, 'verify', 'finish'];
  if (kind === 'freeze' || kind === 'partition-down') return ['copy'];
  if (['cut', 'timeout', 'throttle', 'kill-in-flight'].includes(kind))
    return ['assess', 'prepare', 'copy', 'copy', 'copy', own, 'verify'];
  return ['copy', 'copy', 'verify'];
}

/** How many fitting requests or calls the phase is sure to have. */
function chancesOf(kind: Kind, phase: Phase): number {
  if (phase === 'verify') return kind === 'early-end' || kind === 'lease-expires' ? 4 : 12;
  // A short range has only one checkpoint.
  if (phase === 'copy') return kind === 'lease-expires' ? 2 : 4;
  return phase === 'indexes' || phase === 'finish' ? 1 : 2;
}

function faultOf(random: Random, kind: Kind, database: Database): Fault {
  const phase = random.pick(phasesOf(kind, database));
  const long = phase === 'copy' || phase === 'verify';
  const eitherSide = (long || phase === 'assess') && kind !== 'partition-down' && kind !== 'kill-in-flight';
  const side = eitherSide ? random.pick<Side>(['source', 'target', 'target']) : 'target';
  return {
    kind,
    phase,
    // The copy scans only the source.
    side: kind === 'early-end' && phase === 'copy' ? 'source' : side,
    after: random.below(chancesOf(kind, phase)),
    applied: random.below(2) === 0,
    lastsMs: random.pick(
      ['outage', 'partition-down', 'store-slow'].includes(kind) ? [500, 3000] : [0, 0, 500, 3000],
    ),
  };
}

export function scheduleOf(seed: number, database: Database = DATABASES[seed % 2]): Schedule {
  const random = new Random(seed);
  const inProcess = random.below(5) < 3;
  const wire = WIRE_KINDS.filter((kind) => kind !== 'restart' || database === 'mongo');
  const own = inProcess ? STORE_KINDS : PROCESS_KINDS;
  const kinds: Kind[] = [
    random.pick<Kind>([...own, own[0], own[0]]),
    ...random.some(1, () => random.pick<Kind>(own)),
    random.pick(wire),
    ...random.some(2, () => random.pick(wire.slice(0, 4))),
  ];
  if (database === 'cassandra' && (seed + 1) % CASSANDRA_RESTART_EVERY === 0) kinds.unshift('restart');

  const faults: Fault[] = [];
  for (const kind of kinds) {
    const fault = faultOf(random, kind, database);
    // Faults that would use up each other's few chances to strike are not put together.
    const rivals = ({ phase, kind: other }: Fault) =>
      phase === fault.phase &&
      (other === kind || !['copy', 'verify'].includes(phase) || (needsCli(other) && needsCli(kind)));
    if (!faults.some(rivals)) faults.push(fault);
  }
  // The run that takes over from a frozen one is the last.
  const frozen = faults.some(({ kind }) => kind === 'freeze');
  const settings = {
    onlyCli: !inProcess && !frozen && random.below(3) === 0,
    ranges: random.pick([1, 2, 3]),
    timeBoxMs: random.pick([undefined, 300]),
  };
  for (const kind of WRITE_KINDS) {
    const fault: Fault = {
      kind,
      phase: 'copy',
      side: 'target',
      after: random.below(4),
      applied: true,
      lastsMs: 0,
    };
    if (random.below(3) > 0 && (kind === 'slow-write' || database === 'cassandra')) faults.push(fault);
  }
  // Only one lane stalls at a time, so this would use up the chances of a lease to expire.
  if (inProcess && !kinds.includes('lease-expires'))
    faults.push({
      kind: 'taken-twice',
      phase: 'copy',
      side: 'target',
      after: random.below(2),
      applied: false,
      lastsMs: 0,
    });
  faults.sort((a, b) => PHASES.indexOf(a.phase) - PHASES.indexOf(b.phase));
  return {
    seed,
    database,
    faults: faults.filter(({ kind }) => !frozen || !kind.startsWith('kill')),
    ...settings,
  };
}

/** The online family, whose seeds stand for other schedules. The copy and the sync each get a kill, a throttle or both. */
export function onlineScheduleOf(seed: number, database: Database = DATABASES[seed % 2]): Schedule {
  const random = new Random(seed);
  const faults = (['copy', 'sync'] as const).flatMap((phase) =>
    random
      .pick<Kind[]>([['throttle'], ['kill-in-flight'], ['throttle', 'kill-in-flight']])
      .map((kind): Fault => ({
        kind,
        phase,
        side: 'target',
        after: random.below(16),
        applied: false,
        lastsMs: kind === 'throttle' ? random.pick([0, 500, 3000]) : 0,
      })),
  );
  return { seed, database, faults, onlyCli: true, ranges: 1, timeBoxMs: undefined, online: true };
}

export function needsCli(kind: Kind): boolean {
  return (PROCESS_KINDS as readonly Kind[]).includes(kind);
}

export function describe({ kind, side, phase, applied, lastsMs }: Fault): string {
  const where = (WIRE_KINDS as readonly Kind[]).includes(kind) ? ` of the ${side}` : '';
  const how = ['cut', 'timeout', 'store-fails', 'kill'].includes(kind)
    ? applied
      ? ', applied'
      : ', not applied'
    : '';
  const lasting = lastsMs > 0 && !needsCli(kind) && kind !== 'restart' && kind !== 'lease-expires';
  return `${kind}${where} in ${phase}${how}${lasting ? `, ${lastsMs} ms` : ''}`;
}

/** A fault as it waits for its moment, with the proof that it struck. */
export class Trigger {
  strikes = 0;
  #passed = 0;
  #since = 0;

  constructor(readonly fault: Fault) {}

  /** Whether it strikes this fitting request or call. */
  pull(phase: string | undefined, lastsMs = this.fault.lastsMs): boolean {
    if (this.strikes === 0) {
      if (phase !== this.fault.phase || this.#passed++ < this.fault.after) return false;
      this.#since = Date.now();
    } else if (Date.now() - this.#since >= lastsMs) return false;
    this.strikes++;
    return true;
  }
}
