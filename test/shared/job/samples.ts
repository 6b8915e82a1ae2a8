import assert from 'node:assert/strict';
import { Refusal } from '../../../shared/errors.js';
import { readJobText } from '../../../shared/job/job-text.js';
import { parseJobAt } from '../../../shared/job/parse-job.js';

export const HEAD = 'name: shop\nsource: { secret: old }\ntarget: { secret: new }\n';

export const YAML_JOB = `${HEAD}datasets:
  - from: shop.Café menu
    throughput: { autoscaleMax: 4000 }
    preserve: false
    filter: { Status: ' open', total: { $gt: 10 }, code: '7' }
  - from: shop.*
budget:
  percent: 80
verify: off
`;

export const JOB = {
  name: 'shop',
  source: { secret: 'old' },
  target: { secret: 'new' },
  datasets: [
    {
      from: 'shop.Café menu',
      throughput: { autoscaleMax: 4000 },
      preserve: false,
      filter: { Status: ' open', total: { $gt: 10 }, code: '7' },
    },
    { from: 'shop.*' },
  ],
  budget: { percent: 80 },
  verify: 'off',
};

export const JSON_JOB = JSON.stringify(JOB, null, 2);

export function read(content: string | Buffer) {
  const { fields, lineOf } = readJobText(Buffer.from(content));
  return parseJobAt(fields, lineOf);
}

export function refusalOf(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    if (error instanceof Refusal) return error.message;
    throw error;
  }
  return assert.fail('it was accepted');
}
