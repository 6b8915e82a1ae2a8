import type { VNode } from 'preact';
import type { Budget } from '../../../shared/job/schema.js';
import { type Entries, Field } from './controls.js';

export function budgetFrom({ number }: Entries): Budget {
  return { percent: number('percent'), ruPerSecond: number('ruPerSecond') };
}

export function BudgetFields({ budget }: { budget?: Budget }): VNode {
  return (
    <>
      <Field
        label="Share of the target's RU/s, in %"
        name="percent"
        type="number"
        step="any"
        min={0}
        max={100}
        placeholder="100"
        defaultValue={budget?.percent?.toString()}
      />
      <Field
        label="Most RU/s for the whole job"
        name="ruPerSecond"
        type="number"
        step="any"
        min={1}
        placeholder="No cap"
        defaultValue={budget?.ruPerSecond?.toString()}
      />
    </>
  );
}
