import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { exactNameOf, isActive, isFinished } from '../../../../shared/migration/migration.js';
import type { Report } from '../../../../shared/migration/report.js';
import { formatDuration, plural } from '../../../../shared/util/format.js';
import { differencesIn } from '../../views/ledger.js';
import { api } from '../api.js';
import { BudgetFields, budgetFrom } from '../budget-fields.js';
import { Dialog, type Entries, Problem, submitted } from '../controls.js';
import { useTask } from '../hooks.js';
import { Rehearsal } from './rehearsal.js';

/** What a dialog asks before its request is sent. */
interface Question {
  title: string;
  content: ComponentChildren;
  confirm: string;
  grave?: boolean;
  /** The migration whose cutover is rehearsed before this can be confirmed. */
  rehearsed?: Report;
  send: (entries: Entries) => Promise<Report>;
}

function post(report: Report, verb: string, body = {}): Promise<Report> {
  return api(`migrations/${exactNameOf(report)}/${verb}`, { method: 'POST', body });
}

function budgetQuestion(report: Report): Question {
  return {
    title: 'Change the budget',
    content: (
      <>
        <p>It takes effect within seconds. Leave both empty to use all that is provisioned.</p>
        <BudgetFields budget={report.budget} />
      </>
    ),
    confirm: 'Apply',
    send: (entries) =>
      api(`migrations/${exactNameOf(report)}`, { method: 'PATCH', body: { budget: budgetFrom(entries) } }),
  };
}

function cancelQuestion(report: Report): Question {
  return {
    title: `Cancel ${report.id}?`,
    content: (
      <p>
        It cannot be resumed afterwards. What was copied stays in the target. To stop for a while, pause it.
      </p>
    ),
    confirm: 'Cancel the migration',
    grave: true,
    send: () => post(report, 'cancel'),
  };
}

function cutoverQuestion(report: Report): Question {
  const { id, sync } = report;
  const refusedDeletes =
    sync?.cutover === 'refused' &&
    sync.proof?.checks.some(({ check, result }) => check === 'records' && result === 'failed');
  return {
    title: `Cut ${id} over?`,
    content: (
      <>
        <p>
          Stop all writes to the source first. The last changes are then applied and the sync ends for good:
          what the source is sent later does not reach the target.
        </p>
        {sync?.lagSeconds !== undefined && <p>The target is {formatDuration(sync.lagSeconds)} behind.</p>}
        {refusedDeletes && (
          <label class="check">
            <input type="checkbox" name="force" /> Go ahead even if that deletes most of a dataset
          </label>
        )}
      </>
    ),
    confirm: 'Cut over',
    grave: true,
    rehearsed: report,
    send: ({ text }) => post(report, 'cutover', { force: Boolean(text('force')) }),
  };
}

function reopenQuestion(report: Report): Question {
  return {
    title: `Take the sync of ${report.id} up again?`,
    content: (
      <p>
        Do this only if the application has not been switched to the target: the sync would undo its writes
        there.
      </p>
    ),
    confirm: 'Sync again',
    grave: true,
    send: () => post(report, 'resume', { force: true }),
  };
}

function undoQuestion(report: Report): Question {
  return {
    title: `Undo the repair of ${report.id}?`,
    content: (
      <p>This puts back what the repair overwrote or deleted. What has changed since is left alone.</p>
    ),
    confirm: 'Put it back',
    grave: true,
    send: () => post(report, 'repair', { undo: true }),
  };
}

function repairQuestion(report: Report): Question {
  const { id, verification, cutoverAt } = report;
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
      post(report, 'repair', { deleteExtra: Boolean(text('deleteExtra')), force: Boolean(text('force')) }),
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
  const { title, content, confirm, grave, rehearsed, send } = question;
  const { busy, error, run } = useTask();
  const confirmation = (
    <div class="row end">
      <button type="button" onClick={onClose}>
        Go back
      </button>
      <button class={grave ? 'danger' : 'primary'} aria-disabled={busy}>
        {confirm}
      </button>
    </div>
  );
  return (
    <Dialog title={title} onClose={onClose}>
      <form onSubmit={submitted((entries) => run(() => send(entries).then(onAnswer).then(onClose)))}>
        {content}
        <Problem text={error} />
        {rehearsed ? <Rehearsal report={rehearsed}>{confirmation}</Rehearsal> : confirmation}
      </form>
    </Dialog>
  );
}

export function Actions({ report, onAnswer }: { report: Report; onAnswer: (report: Report) => void }): VNode {
  const { state, stopping, interrupted, totals, sync, cutoverAt, repair } = report;
  const [question, setQuestion] = useState<Question>();
  const { busy, error, run } = useTask();
  const finished = isFinished(state);
  const moving = isActive(state) && !interrupted;
  const act = (label: string, verb: string, waiting = false): VNode => (
    <button
      type="button"
      class={verb === 'resume' ? 'primary' : undefined}
      aria-disabled={busy || waiting}
      onClick={() => waiting || run(() => post(report, verb).then(onAnswer))}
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
        {finished && repair && repair.rewritten + repair.deleted > 0 && ask('Undo repair', undoQuestion)}
        {finished && sync?.cutover === 'flawed' && ask('Take the sync up again', reopenQuestion)}
        {finished && totals.rejected > 0 && act('Retry rejects', 'replay')}
        {!finished && ask('Change budget', budgetQuestion)}
        {!finished && stopping !== 'cancel' && ask('Cancel', cancelQuestion)}
      </div>
      <Problem text={error} />
      {question && <Ask question={question} onAnswer={onAnswer} onClose={() => setQuestion(undefined)} />}
    </>
  );
}
