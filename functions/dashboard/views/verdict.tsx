import type { VNode } from 'preact';
import type { Report } from '../../../shared/migration/report.js';
import { afterCutoverText, namesWith, reservationOf } from '../../../shared/proof/wording.js';
import { formatCount, plural } from '../../../shared/util/format.js';
import type { OverallVerification, Repair } from '../../../shared/verify/report.js';
import { differencesIn } from './ledger.js';
import { Card, Figure, Notice } from './parts.js';

const NOT_CHECKED = 'Not checked';

function proofOf({ mode, compared, sample }: OverallVerification): string {
  if (mode === 'full') return `All ${plural(compared, 'record')} were compared in full.`;
  if (mode === 'count') return 'Both sides have the same keys. Their contents were not compared.';
  const doubt = sample?.doubtPercent
    ? ` With 95 % confidence, under ${sample.doubtPercent} % of each dataset is missing or different.`
    : '';
  return `A sample of ${formatCount(compared)} of ${plural(sample?.of ?? 0, 'record')} was compared.${doubt}`;
}

/** What is known about the copy being right, and no more than that. */
export function Verdict({ report }: { report: Report }): VNode {
  const { verification, proof } = report;
  const later = ` ${afterCutoverText(report) ?? ''}`.trimEnd();
  if (proof?.verdict === 'different')
    return (
      <Notice
        tone="bad"
        title={differencesIn(report) > 0 ? 'The copy differs from the source' : 'The copy is NOT proved'}
      >
        The proof failed in {namesWith(proof, 'failed')}.{later}
      </Notice>
    );
  if (!verification || !proof || proof.verdict === 'unproved')
    return (
      <Notice tone="warn" title="Not verified">
        {verification
          ? 'The migration has not finished, and nothing is proved yet.'
          : 'The two sides have not been compared.'}
      </Notice>
    );
  const identical = proof.verdict === 'identical';
  return (
    <Notice
      tone={identical ? 'good' : 'warn'}
      title={identical ? 'Verified: the copy is identical' : 'No difference was found'}
    >
      {proofOf(verification)} {reservationOf(proof)}
      {later}
    </Notice>
  );
}

function repairText({ rewritten, deleted, restored, changed, failed }: Repair): string {
  const done =
    restored === undefined
      ? `Repair: ${formatCount(rewritten)} rewritten, ${formatCount(deleted)} deleted`
      : `Undo: ${formatCount(restored)} put back`;
  return `${done}, ${formatCount(changed)} left alone as they had changed, ${formatCount(failed)} still not right.`;
}

export function VerificationCard({ report: { verification, repair } }: { report: Report }): VNode | null {
  if (!verification) return null;
  const { mode, complete, compared, missing, different, extra, expired, reordered } = verification;
  return (
    <Card
      title="Verification"
      aside={<span class="muted">{`Mode: ${mode}${complete ? '' : ', unfinished'}`}</span>}
    >
      <dl class="figures">
        <Figure label="Compared" value={compared} />
        <Figure label="Missing" value={missing} />
        <Figure label="Different" value={mode === 'count' ? NOT_CHECKED : different} />
        <Figure label="Extra" value={mode === 'sample' ? NOT_CHECKED : extra} />
      </dl>
      {expired > 0 && <p>{plural(expired, 'record')} expired on one side before the other.</p>}
      {reordered > 0 && <p>The order of fields alone differs in {plural(reordered, 'record')}.</p>}
      {repair && <p>{repairText(repair)}</p>}
    </Card>
  );
}
