import type { VNode } from 'preact';
import type { Finding } from '../../../shared/plan/finding.js';
import { plural } from '../../../shared/util/format.js';
import { Badge, Card, type Tone } from './parts.js';
import { capitalised } from './text.js';

/** The gravest first. */
const TONES: Record<Finding['severity'], Tone> = { blocker: 'bad', warning: 'warn', note: 'plain' };
/** More findings of one code than this are folded away. */
const MOST_UNFOLDED = 3;

type Group = [Finding, ...Finding[]];

function groupsOf(findings: Finding[]): Group[] {
  const rank = ({ severity }: Finding): number => Object.keys(TONES).indexOf(severity);
  const groups = new Map<string, Group>();
  for (const finding of findings.toSorted((a, b) => rank(a) - rank(b))) {
    const key = `${finding.severity} ${finding.code}`;
    if (!groups.get(key)?.push(finding)) groups.set(key, [finding]);
  }
  return [...groups.values()];
}

function line({ dataset, message, sampled }: Finding): VNode {
  return (
    <p class="prose">
      {dataset && <b>{dataset} </b>}
      {message}
      {sampled && <span class="muted"> (from a sample)</span>}
    </p>
  );
}

export function Findings({ findings, unfolded }: { findings: Finding[]; unfolded?: boolean }): VNode | null {
  if (findings.length === 0) return null;
  return (
    <Card title="Findings">
      <ul class="findings">
        {groupsOf(findings).map((group) => {
          const [{ severity, code, accepted }] = group;
          const shown = unfolded || group.length <= MOST_UNFOLDED ? group.length : 1;
          return (
            <li key={`${severity} ${code}`}>
              <div>
                <Badge tone={accepted ? 'plain' : TONES[severity]}>
                  {accepted ? 'Waived' : capitalised(severity)}
                </Badge>
                <code class="muted">{code}</code>
              </div>
              <div>
                {group.slice(0, shown).map(line)}
                {group.length > shown && (
                  <details>
                    <summary>{plural(group.length - shown, 'more', 'more')} of this kind</summary>
                    {group.slice(shown).map(line)}
                  </details>
                )}
              </div>
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

export function NextSteps({ steps }: { steps?: string[] }): VNode | null {
  if (!steps?.length) return null;
  return (
    <Card title="Next steps">
      <ol class="steps">
        {steps.map((step) => (
          <li class="prose">{step}</li>
        ))}
      </ol>
    </Card>
  );
}
