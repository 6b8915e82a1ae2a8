// Draws histories of MongoDB. The first choice of each list is what a failure shrinks towards.
import fc, { type Arbitrary } from 'fast-check';
import {
  afterMs,
  among,
  during,
  inTurn,
  just,
  listOf,
  nth,
  recovery,
  rehearsal,
  repair,
  sometimes,
  upTo,
  weighted,
  whole,
} from '../draw.js';
import { type Mode, MODES } from '../history.js';
import {
  type Change,
  type Check,
  CHECKS,
  type CollectionName,
  type History,
  INDEXES,
  type Meanwhile,
  type Setting,
  type Step,
  TARGET_DAMAGE,
  type TargetDamage,
  type Topology,
  WRITES,
} from './history.js';

const collection = among<CollectionName[]>('orders', 'orders', 'orders', 'users');
const orders = just<CollectionName>('orders');
const write = whole({ do: just('write'), in: collection, how: among(...WRITES), nth });
const addIndex = whole({ do: just('addIndex'), in: collection, index: among(...INDEXES) });
const dropIndex = whole({ do: just('dropIndex'), in: orders, index: among(...INDEXES) });
const changeTtl = whole({ do: just('changeTtl'), in: orders });
const addValidator = whole({ do: just('addValidator'), in: collection });
const addCollection = just<Change>({ do: 'addCollection' });
const remakeSource = (alike: Arbitrary<boolean>) => whole({ do: just('remakeSource'), in: orders, alike });
const damage = (...kinds: TargetDamage[]) =>
  whole({ do: just('damageTarget'), in: orders, how: among(...kinds), nth });
const holdBack = whole({ do: just('holdBack'), nth: among(0, 0, 1) });

function clusterEvent(topology: Topology): Arbitrary<Change> {
  if (topology === 'two shards') return whole({ do: among('moveChunk', 'leaveOrphans'), nth: fc.nat(3) });
  return weighted<Change>([3, holdBack], [1, just({ do: 'release' })], [2, just({ do: 'stepDown' })]);
}

/** What a job of this mode is made to live with, as a rule. Whether it did harm is for harms.ts to say. */
function everydayChange(topology: Topology, mode: Mode): Arbitrary<Change> {
  const follows = mode === 'offline' ? 0 : 1;
  return weighted<Change>(
    [8 * follows, write],
    [2 * follows, addIndex],
    [mode === 'online' ? 1 : 0, weighted<Change>([2, changeTtl], [1, dropIndex])],
    [3, clusterEvent(topology)],
  );
}

const anyChange = (topology: Topology) =>
  weighted<Change>(
    [6, write],
    [4, fc.oneof(addIndex, dropIndex, changeTtl, addValidator)],
    [1, addCollection],
    [1, remakeSource(fc.boolean())],
    [5, damage(...TARGET_DAMAGE)],
    [3, clusterEvent(topology)],
  );

function meanwhile(
  topology: Topology,
  stages: Meanwhile['at'][],
  changes: Arbitrary<Change[]>,
  ...moreRaces: Meanwhile['race'][]
): Arbitrary<Meanwhile> {
  const upheaval: Change = topology === 'two shards' ? { do: 'moveChunk', nth: 0 } : { do: 'stepDown' };
  const inCutover = stages.includes('sync');
  return fc.record({
    at: fc.noShrink(among(...stages)),
    call: fc.noShrink(inCutover ? among(1, 1, 2, 3) : just(1)),
    late: fc.noShrink(inCutover ? fc.boolean() : just(false)),
    changes,
    race: sometimes(fc.noShrink(among<Meanwhile['race'][]>('kill', 'pause', upheaval, ...moreRaces))),
    afterMs,
  });
}

const duringRun = (topology: Topology, mode: Mode, change: Arbitrary<Change>) =>
  sometimes(
    meanwhile(
      topology,
      ['copy', 'settle', 'verify'],
      upTo(3, change),
      ...(mode === 'online' ? (['writes', 'writes'] as const) : []),
    ),
  );

const cutover = (topology: Topology) =>
  during('cutover', sometimes(meanwhile(topology, ['sync'], upTo(2, write))));

function operation(topology: Topology, mode: Mode, change: Arbitrary<Change>): Arbitrary<Step> {
  if (mode === 'online')
    return weighted<Step>([3, whole({ do: among('catchUp', 'kill', 'pause') })], [1, rehearsal]);
  return weighted<Step>(
    [mode === 'incremental' ? 5 : 1, during('run', duringRun(topology, mode, change))],
    [2, during('verify', sometimes(meanwhile(topology, ['verify'], just([]))))],
    [1, repair],
  );
}

const stepsOf = (topology: Topology, mode: Mode, change: Arbitrary<Change>, most: number) =>
  upTo(most, weighted<Step>([2, change], [1, operation(topology, mode, change)]));

/** The checks overlap. For each, a step that no other check can notice, and a job under which that is so. */
interface Aim {
  mode: Mode;
  setting?: Partial<Setting>;
  step: Arbitrary<Step>;
}

const lateWrite = fc
  .noShrink(fc.record({ how: among('insert', 'update', 'delete'), nth, call: among(1, 2) }))
  .map(({ how, nth, call }): Step => {
    const changes: Change[] = [{ do: 'write', in: 'orders', how, nth }];
    return { do: 'cutover', meanwhile: { at: 'sync', call, late: true, changes, afterMs: 0 } };
  });
const schemaDrift = fc.oneof(damage('addUniqueIndex', 'addTtlIndex', 'dropIndexes'), addValidator, dropIndex);

const AIMS: Record<Check, Aim[]> = {
  scope: (['offline', 'online'] as const).map((mode) => ({
    mode,
    setting: { wildcard: true },
    step: addCollection,
  })),
  source: [{ mode: 'offline', setting: { reads: 'primary' }, step: remakeSource(just(true)) }],
  target: (['offline', 'online'] as const).map((mode) => ({ mode, step: damage('remakeAlike') })),
  records: MODES.map((mode) => ({ mode, setting: { verify: 'full' }, step: damage('alterRecord') })),
  count: MODES.map((mode) => ({
    mode,
    setting: mode === 'online' ? {} : { verify: 'sample' },
    step: damage('addRecord'),
  })),
  schema: MODES.map((mode) => ({ mode, setting: { indexes: [...INDEXES] }, step: schemaDrift })),
  quiet: [{ mode: 'online', step: lateWrite }],
};

function settingOf(topology: Topology, mode: Mode, fixed: Partial<Setting> = {}): Arbitrary<Setting> {
  const reads: Setting['reads'][] = topology === 'replica set' ? ['secondary', 'direct'] : [];
  return fc
    .record({
      verify: among('full', 'full', 'full', 'full', 'full', 'full', 'sample', 'count'),
      filter: among(false, false, false, true),
      wildcard: fc.boolean(),
      reads: among<Setting['reads'][]>('primary', 'primary', 'primary', ...reads),
      indexes: fc.subarray([...INDEXES]),
    })
    .map((drawn) => ({ mode, ...drawn, ...fixed }));
}

/** Nothing that happens before a migration begins can harm it, but a member that stays behind. */
const preparation = (topology: Topology) =>
  upTo(
    2,
    weighted<Change>(
      [3, write],
      [1, fc.oneof(addIndex, addValidator, addCollection)],
      [3, clusterEvent(topology)],
    ),
  );

function historyOf(
  topology: Topology,
  mode: Mode,
  change: Arbitrary<Change>,
  steps: Arbitrary<Step[]>,
  fixed?: Partial<Setting>,
): Arbitrary<History> {
  return fc.record({
    topology: just(topology),
    steps,
    firstRun: duringRun(topology, mode, change),
    before: preparation(topology),
    setting: settingOf(topology, mode, fixed),
  });
}

const ending = (topology: Topology, mode: Mode) => upTo(mode === 'online' ? 1 : 0, cutover(topology));

function everyday(topology: Topology, mode: Mode): Arbitrary<History> {
  const change = everydayChange(topology, mode);
  return historyOf(
    topology,
    mode,
    change,
    inTurn<Step>(stepsOf(topology, mode, change, 8), ending(topology, mode)),
  );
}

function aimed(topology: Topology, { mode, setting, step }: Aim): Arbitrary<History> {
  const change = everydayChange(topology, mode);
  const steps = inTurn<Step>(stepsOf(topology, mode, change, 2), listOf(step), recovery(mode));
  return historyOf(topology, mode, change, steps, setting);
}

/** Reads that may go to a member which misses the latest writes. */
function stale(mode: Mode): Arbitrary<History> {
  const behind = fc.tuple(holdBack, write, upTo(2, write)).map((changes) => changes.flat());
  return fc
    .record({
      steps: stepsOf('replica set', mode, write, 2),
      behind,
      early: fc.noShrink(fc.boolean()),
      reads: fc.noShrink(among('secondary', 'direct')),
      setting: settingOf('replica set', mode),
    })
    .map(({ steps, behind, early, reads, setting }) => ({
      topology: 'replica set',
      setting: { ...setting, reads },
      before: early ? behind : [],
      steps: early ? steps : [...behind, ...steps],
    }));
}

function wild(topology: Topology, mode: Mode): Arbitrary<History> {
  const change = anyChange(topology);
  const steps = inTurn<Step>(
    stepsOf(topology, mode, change, 7),
    ending(topology, mode),
    recovery(mode),
    upTo(1, change),
  );
  return historyOf(topology, mode, change, steps);
}

export function historiesOn(topology: Topology): Arbitrary<History> {
  const inAnyMode = (family: (mode: Mode) => Arbitrary<History>) => fc.oneof(...MODES.map(family));
  const aimedAt = (check: Check) => fc.oneof(...AIMS[check].map((aim) => aimed(topology, aim)));
  return weighted(
    [8, inAnyMode((mode) => everyday(topology, mode))],
    [7, fc.oneof(...CHECKS.map(aimedAt))],
    [4, inAnyMode((mode) => wild(topology, mode))],
    [topology === 'replica set' ? 2 : 0, inAnyMode(stale)],
  );
}
