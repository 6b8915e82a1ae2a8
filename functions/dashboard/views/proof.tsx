import type { VNode } from 'preact';
import type { Report } from '../../../shared/migration/report.js';
import type { Check, CheckResult } from '../../../shared/proof/check.js';
import type { Proof, Verdict } from '../../../shared/proof/proof.js';
import { foldedChecks } from '../../../shared/proof/wording.js';
import { Badge, Card, Table, type Tone } from './parts.js';
import { capitalised, formatTime } from './text.js';

const TONES: Record<CheckResult | Verdict, Tone> = {
  passed: 'good',
  skipped: 'warn',
  failed: 'bad',
  identical: 'good',
  qualified: 'warn',
  unproved: 'warn',
  different: 'bad',
};

function Result({ of }: { of: CheckResult | Verdict }): VNode {
  return <Badge tone={TONES[of]}>{capitalised(of)}</Badge>;
}

export function CheckTable({ checks }: { checks: Check[] }): VNode {
  return (
    <Table<Check>
      label="Checks"
      rows={checks}
      columns={[
        { title: 'Check', cell: ({ check }) => capitalised(check) },
        { title: 'Result', cell: ({ result }) => <Result of={result} /> },
        {
          title: 'Detail',
          cell: ({ dataset, detail }) => (
            <span class="prose">
              {dataset !== undefined && <strong>{dataset}: </strong>}
              {detail}
            </span>
          ),
        },
      ]}
    />
  );
}

function ProofCard({ title, proof }: { title: string; proof: Proof }): VNode {
  return (
    <Card title={title} aside={<Result of={proof.verdict} />}>
      <p class="muted">
        {formatTime(proof.at)}. Source: {proof.source}. Target: {proof.target}.
      </p>
      <CheckTable checks={foldedChecks(proof)} />
    </Card>
  );
}

/** That of the latest operation and, where that came later, the cutover's. */
export function Proofs({ report: { state, operation, proof, sync, cutoverAt } }: { report: Report }): VNode {
  return (
    <>
      {state === 'completed' && proof && <ProofCard title="Proof" proof={proof} />}
      {cutoverAt && operation !== 'migrate' && sync?.proof && (
        <ProofCard title="Proof of the cutover" proof={sync.proof} />
      )}
    </>
  );
}
