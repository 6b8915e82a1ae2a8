import type { VNode } from 'preact';
import type { ListedReject } from '../../../../shared/copy/ledger.js';
import { isActive } from '../../../../shared/migration/migration.js';
import type { DatasetReport, Report } from '../../../../shared/migration/report.js';
import { formatCount } from '../../../../shared/util/format.js';
import type { ListedDifference } from '../../../../shared/verify/report.js';
import { CostCard } from '../../views/cost.js';
import { Findings, NextSteps } from '../../views/findings.js';
import { DatasetTable, differencesIn, LedgerCard } from '../../views/ledger.js';
import { Card, Notice } from '../../views/parts.js';
import { Proofs } from '../../views/proof.js';
import { DifferenceTable, RejectTable } from '../../views/records.js';
import { endpointsText, Holdup, StateBadge } from '../../views/standing.js';
import { SyncNotice } from '../../views/sync.js';
import { formatTime } from '../../views/text.js';
import { Verdict, VerificationCard } from '../../views/verdict.js';
import { Heading, Problem } from '../controls.js';
import { DatasetList } from '../dataset-list.js';
import { usePoll } from '../hooks.js';
import { PagedList } from '../paging.js';
import { Actions } from './actions.js';
import { ProgressCard } from './progress.js';
import { RangeCard } from './range-map.js';
import { ThroughputCard } from './throughput.js';

const WAIT_MS = { active: 2000, atRest: 15_000, charts: 4000, lists: 15_000 };
const LIST_SIZE = 10;

/** Those in trouble, then those under way, then those that wait. */
function urgencyOf(dataset: DatasetReport): number {
  const { totals, progress } = dataset;
  if (totals.rejected + differencesIn(dataset) > 0) return 0;
  if (!progress || progress.rangesDone === progress.ranges) return 3;
  return progress.records > 0 ? 1 : 2;
}

function Details({ report }: { report: Report }): VNode {
  const { id, state, phase, endedAt, totals, datasets, findings, nextSteps } = report;
  const path = `migrations/${id}`;
  const active = isActive(state);
  // What has come to rest is read again only when the report says that it has changed.
  const version = [state, phase, endedAt].join();
  const charts = { path, version, waitMs: active ? WAIT_MS.charts : undefined };
  const list = { version, limit: LIST_SIZE, waitMs: active ? WAIT_MS.lists : undefined };
  const differences = differencesIn(report);
  const completed = state === 'completed';
  const chartCards = (
    <div class="columns charts">
      <ThroughputCard {...charts} />
      <RangeCard {...charts} />
    </div>
  );
  return (
    <>
      <Holdup report={report} />
      <SyncNotice report={report} />
      {completed ? <Verdict report={report} /> : <ProgressCard report={report} />}
      <Proofs report={report} />
      {!completed && chartCards}
      <div class="columns">
        <LedgerCard report={report} />
        <CostCard report={report} />
      </div>
      <VerificationCard report={report} />
      {differences > 0 && (
        <Card title="Differences" aside={<span class="muted">{formatCount(differences)} in all</span>}>
          <PagedList
            key={endedAt}
            path={`${path}/differences`}
            {...list}
            view={(items: ListedDifference[]) => <DifferenceTable items={items} />}
          />
        </Card>
      )}
      {totals.rejected > 0 && (
        <Card title="Rejects" aside={<span class="muted">{formatCount(totals.rejected)} in all</span>}>
          <PagedList
            key={endedAt}
            path={`${path}/rejects`}
            {...list}
            view={(items: ListedReject[]) => <RejectTable items={items} />}
          />
        </Card>
      )}
      <DatasetList
        datasets={datasets.toSorted((a, b) => urgencyOf(a) - urgencyOf(b))}
        view={(shown) => <DatasetTable datasets={shown} />}
      />
      <Findings findings={findings} />
      <NextSteps steps={nextSteps} />
      {completed && chartCards}
    </>
  );
}

export function MigrationPage({ id }: { id: string }): VNode {
  const {
    value: report,
    error,
    show,
  } = usePoll<Report>(`migrations/${id}`, ({ state }) => (isActive(state) ? WAIT_MS.active : WAIT_MS.atRest));
  return (
    <>
      <header class="title">
        <div>
          <div class="row">
            <Heading text={report?.id ?? id} />
            <span role="status">{report && <StateBadge report={report} />}</span>
          </div>
          {report && (
            <p class="muted">
              {report.endpoints && `${endpointsText(report.endpoints)}. `}Began {formatTime(report.createdAt)}
              .
            </p>
          )}
        </div>
        {report && <Actions report={report} onAnswer={show} />}
      </header>
      {!report && (error ? <Problem text={error} /> : <p class="muted">Loading…</p>)}
      {report && error && (
        <Notice tone="bad" title="The figures below are out of date">
          {error}
        </Notice>
      )}
      {report && <Details report={report} />}
    </>
  );
}
