import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { exactNameOf } from '../../../../shared/migration/migration.js';
import type { Report } from '../../../../shared/migration/report.js';
import { foldedChecks, rehearsalText } from '../../../../shared/proof/wording.js';
import { Notice } from '../../views/parts.js';
import { CheckTable } from '../../views/proof.js';
import { api } from '../api.js';
import { Problem } from '../controls.js';
import { useTask } from '../hooks.js';

/** Rehearses the cutover as soon as it is shown. Its children come with the answer, so that nobody confirms before it. */
export function Rehearsal({ report, children }: { report: Report; children: VNode }): VNode {
  const [answer, setAnswer] = useState<Report>();
  const { error, run } = useTask();
  const path = `migrations/${exactNameOf(report)}/cutover`;
  useEffect(
    () => run(() => api<Report>(path, { method: 'POST', body: { check: true } }).then(setAnswer)),
    [path],
  );
  const { proof, rehearsal } = answer ?? {};
  const open = proof ? foldedChecks(proof).filter(({ result }) => result !== 'passed') : [];
  return (
    <>
      <div aria-live="polite">
        {!answer && error === undefined && (
          <p class="muted">Rehearsing the cutover. Nothing is changed yet…</p>
        )}
        <Problem text={error && `The rehearsal could not be run. ${error}`} />
        {proof && rehearsal && (
          <Notice tone={proof.verdict === 'different' ? 'bad' : 'good'}>
            {rehearsalText(proof, rehearsal)}
          </Notice>
        )}
      </div>
      {open.length > 0 && <CheckTable checks={open} />}
      {(answer ?? error) && children}
    </>
  );
}
