import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Report } from '../../../../shared/migration/report.js';
import type { PlanReport } from '../../../../shared/plan/report.js';
import type { PlanStatus } from '../../../../shared/schedule/plan-requests.js';
import { Notice } from '../../views/parts.js';
import { api } from '../api.js';
import { Heading, Problem } from '../controls.js';
import { usePoll, useTask } from '../hooks.js';
import { JobForm } from './job-form.js';
import { PlanView } from './plan-view.js';

function Start({ job, plan }: { job: string; plan: PlanReport }): VNode {
  const { busy, error, run } = useTask();
  const start = async (): Promise<void> => {
    const { id, alreadyRunning } = await api<Report & { alreadyRunning: boolean }>('migrations', {
      method: 'POST',
      body: job,
    });
    if (alreadyRunning)
      throw new Error(`${id} is running already, and nothing was changed. Give this job another name.`);
    location.hash = `#/migrations/${id}`;
  };
  if (plan.blocked) {
    return (
      <Notice tone="bad" title="This job cannot start">
        The findings say why. Change the job, and plan again.
      </Notice>
    );
  }
  return (
    <>
      <Problem text={error} />
      <div class="row">
        <button type="button" class="primary" aria-disabled={busy} onClick={() => run(start)}>
          Start migration
        </button>
        <span class="muted">This writes to the target.</span>
      </div>
    </>
  );
}

function Planned({ id, job }: { id: string; job: string }): VNode {
  const { value, error } = usePoll<PlanStatus>(`plans/${id}`, ({ state }) =>
    state === 'pending' ? 1000 : undefined,
  );
  const section = useRef<HTMLElement>(null);
  useLayoutEffect(() => section.current?.scrollIntoView({ block: 'nearest' }), [value?.state]);
  return (
    <section ref={section} class="stack" aria-label="Plan">
      <Problem text={value?.state === 'failed' ? value.error.message : error} />
      <p role="status" class={value?.state === 'completed' ? 'subtitle' : 'muted'}>
        {
          { pending: 'Assessing both sides…', completed: 'The plan is ready', failed: '' }[
            value?.state ?? 'pending'
          ]
        }
      </p>
      {value?.state === 'completed' && (
        <>
          <PlanView plan={value} />
          <Start job={job} plan={value} />
        </>
      )}
    </section>
  );
}

export function NewMigration(): VNode {
  const [planned, setPlanned] = useState<{ id: string; job: string }>();
  const edits = useRef(0);
  const { busy, error, run } = useTask();
  // An edit voids the plan, so that what is started is what the form shows, and was planned.
  const discard = (): void => {
    edits.current++;
    setPlanned(undefined);
  };
  const plan = async (job: string): Promise<void> => {
    discard();
    const edit = edits.current;
    const { id } = await api<PlanStatus>('plans?wait=2', { method: 'POST', body: job });
    if (edit === edits.current) setPlanned({ id, job });
  };
  return (
    <>
      <header class="title">
        <Heading text="New migration" />
      </header>
      <JobForm busy={busy} onEdit={discard} onPlan={(job) => run(() => plan(job))} />
      <Problem text={error} />
      {planned && <Planned key={planned.id} {...planned} />}
    </>
  );
}
