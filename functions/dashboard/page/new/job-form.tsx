import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { JobInput } from '../../../../shared/job/schema.js';
import { Card } from '../../views/parts.js';
import { BudgetFields, budgetFrom } from '../budget-fields.js';
import { Choice, type Entries, Field, submitted } from '../controls.js';

const VERIFY: Record<NonNullable<JobInput['verify']>, string> = {
  full: 'Compare every record',
  sample: 'Compare a sample',
  count: 'Compare the keys only',
  off: 'Do not verify',
};
const MODES = { offline: 'Offline: writes have stopped', online: 'Online: keep in step until cutover' };

const EXAMPLE: JobInput = {
  name: 'shop',
  source: { secret: 'shop-source' },
  target: { secret: 'shop-target' },
  datasets: [{ from: 'shop.*' }],
};

/** The API validates it, and names the field at fault. */
function jobFrom(entries: Entries, rows: number[]): JobInput {
  const { text, number } = entries;
  return {
    name: text('name') ?? '',
    source: { secret: text('source') ?? '' },
    target: { secret: text('target') ?? '' },
    datasets: rows.map((row) => ({
      from: text(`from-${row}`) ?? '',
      to: text(`to-${row}`),
      shardKey: text(`shardKey-${row}`),
      throughput: number(`throughput-${row}`),
    })),
    budget: budgetFrom(entries),
    verify: text('verify') as JobInput['verify'],
    mode: text('mode') === 'online' ? 'online' : undefined,
  };
}

function DatasetRow({
  row,
  position,
  onRemove,
}: {
  row: number;
  position: number;
  onRemove?: () => void;
}): VNode {
  return (
    <fieldset class="fields dataset" aria-label={`Dataset ${position}`}>
      <Field label="From" name={`from-${row}`} required placeholder="shop.*" />
      <Field label="To" name={`to-${row}`} placeholder="The same name" />
      <Field label="Shard key" name={`shardKey-${row}`} placeholder="None" />
      <Field
        label="Throughput, in RU/s"
        name={`throughput-${row}`}
        type="number"
        min={400}
        step={100}
        placeholder="400"
      />
      <button type="button" aria-disabled={!onRemove} onClick={onRemove}>
        Remove
      </button>
    </fieldset>
  );
}

interface Props {
  busy: boolean;
  onEdit: () => void;
  /** `job` is JSON. */
  onPlan: (job: string) => void;
}

export function JobForm({ busy, onEdit, onPlan }: Props): VNode {
  const [pasting, setPasting] = useState(false);
  const [rows, setRows] = useState([0]);
  const changeRows = (changed: number[]): void => {
    setRows(changed);
    onEdit();
  };
  const way = (label: string, pasted: boolean): VNode => (
    <label class="check">
      <input type="radio" name="way" checked={pasting === pasted} onInput={() => setPasting(pasted)} />{' '}
      {label}
    </label>
  );
  const plan = (entries: Entries): void =>
    onPlan(entries.text('json') ?? JSON.stringify(jobFrom(entries, rows)));
  // Both ways stay in the page, so that switching loses nothing.
  return (
    <form onInput={onEdit} onSubmit={submitted(plan)}>
      <div class="row" role="radiogroup" aria-label="How to give the job">
        {way('Fill in a form', false)}
        {way('Paste a job as JSON', true)}
      </div>
      <fieldset class="stack" hidden={pasting} disabled={pasting}>
        <Card title="Job">
          <div class="fields">
            <Field
              label="Name"
              name="name"
              required
              placeholder="shop"
              hint="The name of an unfinished job resumes it."
            />
            <Field
              label="Source secret"
              name="source"
              required
              placeholder="shop-source"
              hint="A secret's name, never the connection string."
            />
            <Field
              label="Target secret"
              name="target"
              required
              placeholder="shop-target"
              hint="In Key Vault, or RANGEFERRY_SECRET_<NAME>."
            />
          </div>
        </Card>
        <Card title="What to copy">
          <p class="muted">
            Give database.collection or keyspace.table; * stands for any text. Shard key and throughput apply
            to a target that is created.
          </p>
          {rows.map((row, index) => (
            <DatasetRow
              key={row}
              row={row}
              position={index + 1}
              onRemove={rows.length > 1 ? () => changeRows(rows.toSpliced(index, 1)) : undefined}
            />
          ))}
          <div>
            <button type="button" onClick={() => changeRows([...rows, Math.max(...rows) + 1])}>
              Add a dataset
            </button>
          </div>
        </Card>
        <Card title="How to run">
          <div class="fields">
            <BudgetFields />
            <Choice label="Verification" name="verify" options={VERIFY} />
            <Choice label="Mode" name="mode" options={MODES} />
          </div>
        </Card>
      </fieldset>
      <fieldset class="card" hidden={!pasting} disabled={!pasting}>
        <label class="field">
          Job as JSON
          <textarea
            name="json"
            required
            rows={16}
            spellcheck={false}
            placeholder={JSON.stringify(EXAMPLE, undefined, 2)}
          />
        </label>
      </fieldset>
      <div class="row">
        <button class="primary" aria-disabled={busy}>
          {busy ? 'Planning…' : 'Plan'}
        </button>
        <span class="muted">Planning reads both sides and writes nothing.</span>
      </div>
    </form>
  );
}
