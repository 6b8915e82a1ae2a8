import type { VNode } from 'preact';
import type { Report } from '../../../shared/migration/report.js';
import { formatCount, formatDuration, formatUsd } from '../../../shared/util/format.js';
import { Card, Figure } from './parts.js';

export function CostCard({ report }: { report: Report }): VNode | null {
  const { estimate, costs, spent, totals, verification, seconds } = report;
  if (!estimate) return null;
  const ru = spent?.ru ?? totals.ru + (verification?.ru ?? 0);
  return (
    <Card title="Cost" aside={<span class="muted">At list prices; not a bill</span>}>
      <dl class="figures">
        {spent ? (
          <Figure label="Spent" value={formatUsd(spent.usd)} note={`est. ${formatUsd(estimate.usd)}`} />
        ) : (
          <Figure label="Estimate" value={formatUsd(estimate.usd)} />
        )}
        {estimate.ru + ru > 0 && (
          <Figure label="Request units" value={ru} note={`est. ${formatCount(estimate.ru)}`} />
        )}
        <Figure
          label="Running time"
          value={formatDuration(spent?.seconds ?? seconds)}
          note={`est. ${formatDuration(estimate.seconds)}`}
        />
        {costs && costs.monthlyUsd > 0 && (
          <Figure
            label="From then on"
            value={formatUsd(costs.monthlyUsd)}
            note="a month, for the RU/s created"
          />
        )}
      </dl>
    </Card>
  );
}
