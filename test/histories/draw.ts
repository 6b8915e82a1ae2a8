// What the drawing of histories is built from. The first choice of each list is what a failure shrinks towards.
import fc, { type Arbitrary } from 'fast-check';
import type { Meanwhile, Mode, Operation } from './history.js';
import type { Kind } from './kind.js';

type Weighted<T> = [weight: number, arbitrary: Arbitrary<T>];

export const just = fc.constant;
export const among = fc.constantFrom;
export const weighted = <T>(...choices: Weighted<T>[]) =>
  fc.oneof(...choices.filter(([weight]) => weight > 0).map(([weight, arbitrary]) => ({ weight, arbitrary })));
/** Each try at a smaller history takes seconds, so a step is kept or dropped whole. */
export const whole = <const T>(fields: { [K in keyof T]: Arbitrary<T[K]> }) =>
  fc.noShrink(fc.record(fields) as Arbitrary<T>);
export const upTo = <T>(maxLength: number, each: Arbitrary<T>) => fc.array(each, { maxLength, size: 'max' });
export const sometimes = <T>(arbitrary: Arbitrary<T>) => fc.option(arbitrary, { freq: 2, nil: undefined });
export const inTurn = <T>(...parts: Arbitrary<T[]>[]) => fc.tuple(...parts).map((lists) => lists.flat());
export const listOf = <T>(step: Arbitrary<T>) => step.map((one) => [one]);

export const nth = fc.nat(99);
export const afterMs = fc.noShrink(among(0, 10, 30, 100, 300));
export const repair = whole({ do: just('repair'), verifyFirst: among(true, true, false) });
export const rehearsal = whole({ do: just('cutover --check'), busy: fc.boolean() });
export const during = <C>(
  operation: 'run' | 'verify' | 'cutover' | 'cutover --force',
  what: Arbitrary<Meanwhile<C> | undefined>,
) => what.map((meanwhile): Operation<C> => ({ do: operation, meanwhile }));

/** What an operator does on being told that something differs. */
export function recovery(mode: Mode): Arbitrary<Operation<never>[]> {
  const mend = { do: 'repair', verifyFirst: true } as const;
  if (mode === 'online') {
    return fc.subarray<Operation<never>>([
      { do: 'cutover --check', busy: false },
      { do: 'cutover' },
      mend,
      { do: 'resume --force' },
    ]);
  }
  return fc.subarray<Operation<never>>([
    { do: 'verify' },
    { do: 'repair', verifyFirst: false },
    mend,
    { do: 'repair --undo' },
  ]);
}

/** The arbitrary and the parameters of fast-check that give the one history of a seed. */
export function drawOf(kind: Kind, seed: number, path?: string) {
  return {
    histories: kind.historiesOn(kind.topologyOf(seed)),
    parameters: { seed, numRuns: 1, unbiased: true, ...(path !== undefined && { path }) },
  };
}

export function historyOfSeed(kind: Kind, seed: number, path?: string) {
  const { histories, parameters } = drawOf(kind, seed, path);
  return fc.sample(histories, parameters)[0];
}
