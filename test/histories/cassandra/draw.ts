// Draws histories of Cassandra. The first choice of each list is what a failure shrinks towards.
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
import { type Check, CHECKS, type Mode, MODES } from '../history.js';
import {
  ADDITIONS,
  type Change,
  CLOCKS,
  type Damage,
  DELETES,
  FADING,
  type History,
  LONG_LIVED,
  type Meanwhile,
  NTHS_PER_ROW,
  ROW_DAMAGE,
  SCHEMA_CHANGES,
  type SchemaChange,
  type Setting,
  type Step,
  TABLE_DAMAGE,
  TABLES,
  type Topology,
  type WriteKind,
} from './history.js';

const table = fc.nat(2);
const writeOf = (...kinds: WriteKind[]) => whole({ do: just('write'), in: table, how: among(...kinds), nth });
const alter = (...kinds: SchemaChange[]) => whole({ do: just('alter'), in: table, how: among(...kinds) });
const damage = (...kinds: Damage[]) =>
  whole({
    do: just('damageTarget'),
    in: table,
    how: among(...kinds),
    nth,
    clock: among('wall', 'application'),
  });
const remakeSource = whole({ do: just('remakeSource'), in: table });
const addTable = just<Change>({ do: 'addTable' });
const nodeOut = whole({ do: among('freezeNode', 'freezeNode', 'killNode'), nth: fc.nat(2) });

const addition = weighted<Change>([4, writeOf(...ADDITIONS)], [1, writeOf(...LONG_LIVED)]);
const fading = writeOf('fadingRows', 'fadingCell', ...FADING);
const write = weighted<Change>([6, addition], [5, writeOf(...DELETES)], [1, fading]);

/** What a job of this mode is made to live with, as a rule. Whether it did harm is for harms.ts to say. */
const everydayChange = (mode: Mode) =>
  mode === 'online'
    ? weighted<Change>([12, write], [1, damage(...ROW_DAMAGE)], [1, alter('addIndex')])
    : weighted<Change>([8, addition], [2, write], [1, alter('addIndex')]);

const anyChange = weighted<Change>(
  [8, write],
  [2, alter(...SCHEMA_CHANGES)],
  [1, fc.oneof(addTable, remakeSource)],
  [4, damage(...ROW_DAMAGE)],
  [1, damage(...TABLE_DAMAGE)],
);

function meanwhile(
  stages: Meanwhile['at'][],
  changes: Arbitrary<Change[]>,
  ...moreRaces: Meanwhile['race'][]
): Arbitrary<Meanwhile> {
  return fc.record({
    at: fc.noShrink(among(...stages)),
    call: just(1),
    changes,
    race: sometimes(fc.noShrink(among<Meanwhile['race'][]>('kill', 'pause', ...moreRaces))),
    afterMs,
  });
}

const duringRun = (mode: Mode, change: Arbitrary<Change>) =>
  sometimes(
    mode === 'online'
      ? meanwhile(['copy', 'settle'], upTo(3, change), 'writes', 'writes')
      : meanwhile(['copy', 'settle', 'verify'], upTo(1, change)),
  );

/** One late write at most, as a second might take it back. */
const lateIn = (changes: Arbitrary<Change[]>) => meanwhile(['compare', 'lastSum'], changes);
const cutover = during(
  'cutover',
  sometimes(fc.oneof(meanwhile(['sync'], upTo(2, write), 'writes'), lateIn(upTo(1, write)))),
);
const ending = (mode: Mode) => upTo(mode === 'online' ? 1 : 0, cutover);

function operation(mode: Mode, change: Arbitrary<Change>): Arbitrary<Step> {
  if (mode === 'online')
    return weighted<Step>([4, whole({ do: among('catchUp', 'catchUp', 'kill', 'pause') })], [1, rehearsal]);
  return weighted<Step>(
    [mode === 'incremental' ? 5 : 1, during('run', duringRun(mode, change))],
    [1, during('verify', sometimes(meanwhile(['verify'], just([]))))],
    [2, repair],
  );
}

const stepsOf = (mode: Mode, change: Arbitrary<Change>, most: number) =>
  upTo(most, weighted<Step>([3, change], [1, operation(mode, change)]));

function settingOf(mode: Mode, fixed: Partial<Setting> = {}): Arbitrary<Setting> {
  const rarely = among(false, false, false, false, false, true);
  return fc
    .record({
      verify: among('full', 'full', 'full', 'full', 'full', 'full', 'full', 'full', 'sample', 'count'),
      tables: fc.noShrink(fc.shuffledSubarray([...TABLES], { minLength: 1, maxLength: 2 })),
      clock: among('wall', ...CLOCKS),
      ttl: among('none', 'none', 'none', 'none', 'default', 'rows'),
      preserve: rarely.map((dropped) => !dropped),
      wildcard: fc.boolean(),
      replace: rarely,
    })
    .map((drawn) => ({ mode, large: false, ...drawn, ...fixed }));
}

/** Nothing that happens before a migration begins can harm it. */
const preparation = upTo(6, weighted<Change>([14, write], [1, fc.oneof(alter(...SCHEMA_CHANGES), addTable)]));

const runsAgain = ({ do: what }: Step) => what === 'run';

function historyOf(
  mode: Mode,
  change: Arbitrary<Change>,
  steps: Arbitrary<Step[]>,
  fixed?: Partial<Setting>,
) {
  return fc
    .record({
      steps,
      firstRun: duringRun(mode, change),
      before: preparation,
      setting: settingOf(mode, fixed),
    })
    .map((drawn): History => {
      const replace = drawn.setting.replace || (mode === 'offline' && drawn.steps.some(runsAgain));
      return { topology: 'one node', ...drawn, setting: { ...drawn.setting, replace } };
    });
}

const mend = just<Step[]>([{ do: 'repair', verifyFirst: true }]);

/** An offline job, and an incremental one that has missed deletes, come right by a repair. */
function everyday(mode: Mode, fixed?: Partial<Setting>): Arbitrary<History> {
  const change = everydayChange(mode);
  const end = { offline: mend, incremental: fc.oneof(just<Step[]>([]), mend), online: ending(mode) }[mode];
  return historyOf(mode, change, inTurn<Step>(stepsOf(mode, change, 8), end), fixed);
}

/** Many writes to a few rows, so that each meets what the others have left, in the source and in the target. */
function crowded(mode: Mode): Arbitrary<History> {
  const toFewRows = <C extends { nth: number }>(change: Arbitrary<C>) =>
    change.map((each) => ({ ...each, in: 0, nth: each.nth % (3 * NTHS_PER_ROW) }));
  const change = weighted<Change>(
    [20, toFewRows(writeOf(...ADDITIONS, 'expiringCell', ...DELETES.filter((how) => how !== 'truncate')))],
    [1, toFewRows(writeOf('fadingCell'))],
    [1, toFewRows(damage(...ROW_DAMAGE))],
  );
  const changes = upTo(12, change);
  const catchUp = just<Step[]>([{ do: mode === 'online' ? 'catchUp' : 'run' }]);
  const steps =
    mode === 'online'
      ? inTurn<Step>(changes, catchUp, changes)
      : inTurn<Step>(changes, mend, changes, fc.oneof(mend, inTurn<Step>(catchUp, mend, catchUp)));
  return historyOf(mode, change, steps, { verify: 'full' });
}

/** For each check, steps that no other check can notice, and a job under which that is so. */
interface Aim {
  mode: Mode;
  setting?: Partial<Setting>;
  steps: Arbitrary<Step[]>;
}

const inModes = (modes: readonly Mode[], step: Arbitrary<Step>, setting?: Partial<Setting>): Aim[] =>
  modes.map((mode) => ({ mode, setting, steps: listOf(step) }));
const lateWrite = (change: Arbitrary<Change>) => during('cutover', lateIn(listOf(change)));
const whileExpiring = (last: Arbitrary<Step>) => inTurn<Step>(listOf(fading), listOf(last));
const overwrites = fc.array(writeOf('update', 'deleteElement', 'revive', ...DELETES), {
  minLength: 2,
  maxLength: 4,
});
const emptied = fc
  .subarray<Step>([{ do: 'cutover' }, { do: 'cutover --force' }], { minLength: 1 })
  .map((cutovers): Step[] => [{ do: 'write', in: 0, how: 'truncate', nth: 0 }, ...cutovers]);

const AIMS: Record<Check, Aim[]> = {
  scope: inModes(['offline', 'online'], addTable, { wildcard: true }),
  source: inModes(['offline'], remakeSource),
  target: inModes(['offline', 'online'], damage('remakeAlike')),
  records: [
    ...inModes(['offline', 'incremental'], damage('alterCell', 'retime'), { verify: 'full' }),
    { mode: 'online', setting: { large: true }, steps: emptied },
  ],
  count: inModes(['offline', 'incremental'], damage('addRow'), { verify: 'sample' }),
  schema: inModes(MODES, fc.oneof(damage('changeTtl'), alter(...SCHEMA_CHANGES))),
  lifetimes: [
    { mode: 'online', setting: { preserve: true, ttl: 'none' }, steps: overwrites },
    {
      mode: 'offline',
      setting: { preserve: true, ttl: 'none', verify: 'full' },
      steps: inTurn<Step>(overwrites, mend),
    },
    ...inModes(['online'], writeOf('expiringOnlyCell', 'insertKey'), { preserve: true, ttl: 'none' }),
  ],
  quiet: [
    ...inModes(['online'], lateWrite(write)),
    ...inModes(['online'], lateWrite(writeOf(...DELETES)), { ttl: 'rows' }),
    { mode: 'online', steps: whileExpiring(just({ do: 'cutover' })) },
    { mode: 'online', steps: whileExpiring(lateWrite(write)) },
  ],
};

function aimed({ mode, setting, steps }: Aim): Arbitrary<History> {
  const change = everydayChange(mode);
  return historyOf(mode, change, inTurn<Step>(stepsOf(mode, change, 2), steps, recovery(mode)), setting);
}

function wild(mode: Mode): Arbitrary<History> {
  const steps = inTurn<Step>(stepsOf(mode, anyChange, 7), ending(mode), recovery(mode), upTo(1, anyChange));
  return historyOf(mode, anyChange, steps);
}

/** An everyday history in which one node goes out: before the run, in the midst of it, or between two steps. */
function onRing(mode: Mode): Arbitrary<History> {
  return fc
    .record({
      history: everyday(mode, { verify: 'full' }),
      out: nodeOut,
      when: fc.noShrink(among('before', 'copy', 'later', 'later')),
      place: fc.noShrink(nth),
      back: fc.noShrink(among(false, false, true)),
    })
    .map(({ history, out, when, place, back }): History => {
      const steps = [...history.steps];
      const from = when === 'later' ? place % (steps.length + 1) : 0;
      if (back) steps.splice(from + 2, 0, { do: 'release' });
      if (when === 'later') steps.splice(from, 0, out);
      return {
        ...history,
        topology: 'ring',
        before: when === 'before' ? [...history.before, out] : history.before,
        firstRun:
          when === 'copy' ? { at: 'copy', call: 1, changes: [], race: out, afterMs: 0 } : history.firstRun,
        steps,
      };
    });
}

export function historiesOn(topology: Topology): Arbitrary<History> {
  const inAnyMode = (family: (mode: Mode) => Arbitrary<History>) =>
    fc.oneof(...[...MODES, 'online' as const].map(family));
  if (topology === 'ring') return inAnyMode(onRing);
  const aimedAt = (check: Check) => fc.oneof(...AIMS[check].map(aimed));
  return weighted(
    [6, inAnyMode(everyday)],
    [5, inAnyMode(crowded)],
    [4, fc.oneof(...CHECKS.map(aimedAt))],
    [5, fc.oneof(aimedAt('lifetimes'), aimedAt('quiet'))],
    [3, inAnyMode(wild)],
  );
}
