import type { VNode } from 'preact';
import type { Report } from '../../../shared/migration/report.js';
import { formatCount, plural } from '../../../shared/util/format.js';
import type { OverallVerification, Repair } from '../../../shared/verify/report.js';
import { Card, Figure, Notice, Table } from './parts.js';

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
export function Verdict({ report: { verification, state } }: { report: Report }): VNode {
  if (!verification)
    return (
      <Notice tone="warn" title="Not verified">
        The two sides have not been compared.
      </Notice>
    );
  if (!verification.complete)
    return (
      <Notice tone="warn" title="Not verified">
        The verification has not finished, and proves nothing yet.
      </Notice>
    );
  if (!verification.clean)
    return (
      <Notice tone="bad" title="The copy differs from the source">
        The differences are listed below.
      </Notice>
    );
  const title = verification.identical ? 'Verified: the copy is identical' : 'No difference was found';
  return (
    <Notice tone={state === 'completed' ? 'good' : 'plain'} title={title}>
      {proofOf(verification)}
    </Notice>
  );
}

function repairText({ rewritten, deleted, changed, failed }: Repair): string {
  return (
    `Repair: ${formatCount(rewritten)} rewritten, ${formatCount(deleted)} deleted, ` +
    `${formatCount(changed)} left alone as they had changed, ${formatCount(failed)} still not right.`
  );
}

export function VerificationCard({ report: { verification, repair } }: { report: Report }): VNode | null {
  if (!verification) return null;
  const { mode, complete, compared, missing, different, extra, expired, reordered, schema } = verification;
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
      {schema.length > 0 && (
        <Table
          label="Schema"
          rows={schema}
          columns={[
            { title: 'Dataset', cell: ({ dataset }) => <span class="name">{dataset}</span> },
            {
              title: 'Difference in schema or indexes',
              cell: ({ message }) => <span class="prose">{message}</span>,
            },
          ]}
        />
      )}
    </Card>
  );
}
