import type { VNode } from 'preact';
import { renderToString } from 'preact-render-to-string';
import type { RenderSignOff, SignOff } from '../../shared/migration/sign-off.js';
import { formatCount, plural } from '../../shared/util/format.js';
import { CostCard } from './views/cost.js';
import { Findings, NextSteps } from './views/findings.js';
import { DatasetTable, differencesIn, LedgerCard } from './views/ledger.js';
import { Card, Notice } from './views/parts.js';
import { Proofs } from './views/proof.js';
import { DifferenceTable, RejectTable } from './views/records.js';
import { endpointsText, Holdup, StateBadge } from './views/standing.js';
import { SyncNotice } from './views/sync.js';
import { formatTime, parseForShow } from './views/text.js';
import { Verdict, VerificationCard } from './views/verdict.js';

function rest(listed: number, all: number, command: string): VNode | false {
  return (
    listed < all && (
      <p class="muted">
        Listed are {formatCount(listed)} of {formatCount(all)}. For all:{' '}
        <code>rangeferry {command} --format csv</code>
      </p>
    )
  );
}

function Sheet({ report, rejects, differences, madeAt }: SignOff): VNode {
  const { id, state, endpoints, createdAt, endedAt, totals, datasets, findings, nextSteps } = report;
  return (
    <main>
      <header class="title">
        <div>
          <p class="muted">rangeferry migration report, made {formatTime(madeAt)}</p>
          <div class="row">
            <h1>{id}</h1>
            <StateBadge report={report} />
          </div>
          {endpoints && <p class="muted">{endpointsText(endpoints)}</p>}
          <p class="muted">
            Began {formatTime(createdAt)}
            {endedAt && `, ${state} ${formatTime(endedAt)}`}
          </p>
        </div>
      </header>
      {state !== 'completed' && (
        <Notice tone="warn" title="Not ready for sign-off">
          The migration is {state}.
        </Notice>
      )}
      <Holdup report={report} />
      <SyncNotice report={report} />
      <Verdict report={report} />
      {totals.rejected > 0 && (
        <Notice tone="warn" title={`${plural(totals.rejected, 'record')} rejected`}>
          The target did not take what is listed under Rejects.
        </Notice>
      )}
      <Proofs report={report} />
      <LedgerCard report={report} />
      <VerificationCard report={report} />
      <CostCard report={report} />
      {rejects.length > 0 && (
        <Card title="Rejects">
          <RejectTable items={rejects} />
          {rest(rejects.length, totals.rejected, `rejects ${id}`)}
        </Card>
      )}
      {differences.length > 0 && (
        <Card title="Differences">
          <DifferenceTable items={differences} />
          {rest(differences.length, differencesIn(report), `differences ${id}`)}
        </Card>
      )}
      {datasets.length > 0 && (
        <Card title="Datasets">
          <DatasetTable datasets={datasets} />
        </Card>
      )}
      <Findings findings={findings} unfolded />
      <NextSteps steps={nextSteps} />
      <Card title="Sign-off">
        <div class="signatures">
          <span>Name</span>
          <span>Date</span>
          <span>Signature</span>
        </div>
      </Card>
    </main>
  );
}

/** One page with no script, which loads nothing. */
export const renderSignOff: RenderSignOff = async (signOff, css) => {
  const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(css));
  const hash = btoa(String.fromCharCode(...new Uint8Array(digest)));
  const policy = `default-src 'none'; style-src 'sha256-${hash}'; base-uri 'none'; form-action 'none'`;
  const shown = parseForShow<SignOff>(JSON.stringify(signOff));
  const page = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta http-equiv="content-security-policy" content={policy} />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>{`${shown.report.id}: migration report`}</title>
        <style dangerouslySetInnerHTML={{ __html: css }} />
      </head>
      <body>
        <Sheet {...shown} />
      </body>
    </html>
  );
  return `<!doctype html>\n${renderToString(page)}\n`;
};
