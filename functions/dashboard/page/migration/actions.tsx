import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { isActive, isFinished } from '../../../../shared/migration/migration.js';
import type { Report } from '../../../../shared/migration/report.js';
import { formatDuration, plural } from '../../../../shared/util/format.js';
import { differencesIn } from '../../views/ledger.js';
import { api } from '../api.js';
import { BudgetFields, budgetFrom } from '../budget-fields.js';
import { Dialog, type Entries, Problem, submitted } from '../controls.js';
import { useTask } from '../hooks.js';

/** What a dialog asks before its request is sent. */
interface Question {
  title: string;
  content: ComponentChildren;
  confirm: string;
  grave?: boolean;
  send: (entries: Entries) => Promise<Report>;
}

function post(id: string, verb: string, body = {}): Promise<Report> {
  return api(`migrations/${id}/${verb}`, { method: 'POST', body });
}

function budgetQuestion({ id, budget }: Report): Question {
  return {
    title: 'Change the budget',
    content: (
      <>
        <p>It takes effect within seconds. Leave both empty to use all that is provisioned.</p>
        <BudgetFields budget={budget} />
      </>
    ),
    confirm: 'Apply',
    send: (entries) => api(`migrations/${id}`, { method: 'PATCH', body: { budget: budgetFrom(entries) } }),
  };
}

function cancelQuestion({ id }: Report): Question {
  return {
    title: `Cancel ${id}?`,
    content: (
      <p>
        It cannot be resumed afterwards. What was copied stays in the target. To stop for a while, pause it.
      </p>
    ),
    confirm: 'Cancel the migration',
    grave: true,
    send: () => post(id, 'cancel'),
  };
}

function cutoverQuestion({ id, sync }: Report): Question {
  return {
    title: `Cut ${id} over?`,
    content: (
      <>
        <p>
          Stop all writes to the source first. The last changes are then applied and the sync ends for good:
          what the source is sent later does not reach the target.
        </p>
        {sync?.lagSeconds !== undefined && <p>The target is {formatDuration(sync.lagSeconds)} behind.</p>}
      </>
    ),
    confirm: 'Cut over',
    grave: true,
    send: () => post(id, 'cutover'),
  };
}

function repairQuestion({ id, verification, cutoverAt }: Report): Question {
  const { missing = 0, different = 0, extra = 0 } = verification ?? {};
  return {
    title: `Repair ${id}?`,
    content: (
      <>
        <p>
          This writes {plural(missing, 'missing record')} to the target, and overwrites{' '}
          {plural(different, 'different record')}. What has changed since the verification is left alone.
        </p>
        {extra > 0 && (
          <label class="check">
            <input type="checkbox" name="deleteExtra" /> Also delete {plural(extra, 'record')} found only in
            the target
          </label>
        )}
        {cutoverAt && (
          <label class="check">
            <input type="checkbox" name="force" required /> Go ahead although the application has been
            switched to the target
          </label>
        )}
      </>
    ),
    confirm: 'Repair the target',
    grave: true,
    send: ({ text }) =>
      post(id, 'repair', { deleteExtra: Boolean(text('deleteExtra')), force: Boolean(text('force')) }),
  };
}

function Ask({
  question,
  onAnswer,
  onClose,
}: {
  question: Question;
  onAnswer: (report: Report) => void;
  onClose: () => void;
}): VNode {
  const { title, content, confirm, grave, send } = question;
  const { busy, error, run } = useTask();
  return (
    <Dialog title={title} onClose={onClose}>
      <form onSubmit={submitted((entries) => run(() => send(entries).then(onAnswer).then(onClose)))}>
        {content}
        <Problem text={error} />
        <div class="row end">
          <button type="button" onClick={onClose}>
            Go back
          </button>
          <button class={grave ? 'danger' : 'primary'} aria-disabled={busy}>
            {confirm}
          </button>
        </div>
      </form>
    </Dialog>
  );
}

export function Actions({ report, onAnswer }: { report: Report; onAnswer: (report: Report) => void }): VNode {
  const { id, state, stopping, interrupted, totals, sync, cutoverAt } = report;
  const [question, setQuestion] = useState<Question>();
  const { busy, error, run } = useTask();
  const finished = isFinished(state);
  const moving = isActive(state) && !interrupted;
  const act = (label: string, verb: string, waiting = false): VNode => (
    <button
      type="button"
      class={verb === 'resume' ? 'primary' : undefined}
      aria-disabled={busy || waiting}
      onClick={() => waiting || run(() => post(id, verb).then(onAnswer))}
    >
      {label}
    </button>
  );
  const ask = (label: string, questionOf: (report: Report) => Question): VNode => (
    <button type="button" aria-haspopup="dialog" onClick={() => setQuestion(questionOf(report))}>
      {label}
    </button>
  );
  return (
    <>
      <div class="row">
        {/* One button through all states, so that it keeps the focus. */}
        {finished
          ? act('Verify', 'verify')
          : moving
            ? act('Pause', 'pause', stopping !== undefined)
            : act('Resume', 'resume')}
        {state === 'syncing' && !cutoverAt && sync?.cutover !== 'asked' && ask('Cutover', cutoverQuestion)}
        {finished && differencesIn(report) > 0 && ask('Repair', repairQuestion)}
        {finished && totals.rejected > 0 && act('Retry rejects', 'replay')}
        {!finished && ask('Change budget', budgetQuestion)}
        {!finished && stopping !== 'cancel' && ask('Cancel', cancelQuestion)}
      </div>
      <Problem text={error} />
      {question && <Ask question={question} onAnswer={onAnswer} onClose={() => setQuestion(undefined)} />}
    </>
  );
}
