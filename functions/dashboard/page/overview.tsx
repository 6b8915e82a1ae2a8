import type { VNode } from 'preact';
import { isFinished } from '../../../shared/migration/migration.js';
import type { Report } from '../../../shared/migration/report.js';
import type { Schedule } from '../../../shared/schedule/schedules.js';
import { formatDuration } from '../../../shared/util/format.js';
import { Card, countColumn, Table, Trouble } from '../views/parts.js';
import { Meter, StateBadge } from '../views/standing.js';
import { capitalised, formatTime } from '../views/text.js';
import { Heading } from './controls.js';
import { PagedList } from './paging.js';

function link(id: string): VNode {
  return (
    <a class="name" href={`#/migrations/${id}`}>
      {id}
    </a>
  );
}

function progressCell({ id, progress }: Report): VNode | undefined {
  if (!progress) return undefined;
  return (
    <span>
      <Meter progress={progress} label={id} />
      {progress.secondsLeft !== undefined && <small>{formatDuration(progress.secondsLeft)} left</small>}
    </span>
  );
}

function migrationTable(reports: Report[]): VNode {
  if (reports.length === 0)
    return (
      <p class="empty">
        There are no migrations yet. Planning one writes nothing, and tells its time and cost.
      </p>
    );
  const rows = reports.toSorted(
    (a, b) =>
      Number(isFinished(a.state)) - Number(isFinished(b.state)) || b.createdAt.localeCompare(a.createdAt),
  );
  return (
    <Table<Report>
      label="Migrations"
      rows={rows}
      keyOf={({ id }) => id}
      columns={[
        { title: 'Migration', cell: ({ id }) => link(id) },
        { title: 'State', cell: (report) => <StateBadge report={report} /> },
        { title: 'Progress', cell: progressCell },
        countColumn('Datasets', ({ datasets }) => datasets.length),
        countColumn('Read', ({ totals }) => totals.read),
        { title: 'Rejected', numeric: true, cell: ({ totals }) => <Trouble count={totals.rejected} /> },
        { title: 'Began', numeric: true, cell: ({ createdAt }) => formatTime(createdAt) },
      ]}
    />
  );
}

function lastCell({ last }: Schedule): VNode | string {
  if (!last) return 'Not yet due';
  return (
    <span class="prose">
      {capitalised(last.outcome)} {last.migration && link(last.migration)}
      <small>{last.message ?? formatTime(last.dueAt)}</small>
    </span>
  );
}

function scheduleTable(schedules: Schedule[]): VNode {
  if (schedules.length === 0) {
    return (
      <p class="muted">
        There are none. <code>{'PUT /api/schedules/{name}'}</code> starts a job at a time, or by a cron
        expression.
      </p>
    );
  }
  return (
    <Table
      label="Schedules"
      rows={schedules}
      keyOf={({ name }) => name}
      columns={[
        { title: 'Schedule', cell: ({ name }) => <span class="name">{name}</span> },
        { title: 'Job', cell: ({ job }) => job.name },
        {
          title: 'When',
          cell: ({ cron, timeZone = 'UTC' }) => (cron ? <code>{`${cron} (${timeZone})`}</code> : 'Once'),
        },
        { title: 'Next', cell: ({ nextAt }) => (nextAt ? formatTime(nextAt) : 'Never again') },
        { title: 'Last', cell: lastCell },
      ]}
    />
  );
}

export function Overview(): VNode {
  return (
    <>
      <header class="title">
        <Heading text="Migrations" />
        <a class="button primary" href="#/new">
          New migration
        </a>
      </header>
      <section class="card" aria-label="Migrations">
        <PagedList path="migrations" limit={50} waitMs={10_000} view={migrationTable} />
      </section>
      <Card title="Schedules">
        <PagedList path="schedules" limit={50} waitMs={60_000} view={scheduleTable} />
      </Card>
    </>
  );
}
