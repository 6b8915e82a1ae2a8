// The answers, as the OpenAPI document describes them. Each object may gain fields.
import * as z from 'zod';
import { STATES } from '../../shared/migration/migration.js';
import { CHECKS, RESULTS } from '../../shared/proof/check.js';
import { VERDICTS } from '../../shared/proof/proof.js';

const open = z.looseObject;
const count = z.number();
const time = z.string().meta({ format: 'date-time' });

const totals = open({
  read: count,
  written: count,
  alreadyPresent: count,
  rejected: count,
  ru: count,
}).describe('read = written + alreadyPresent + rejected');
const verification = open({ compared: count, missing: count, different: count, extra: count });
const error = open({
  message: z.string(),
  refused: z.boolean().describe('It was turned down before any write.'),
});
const estimate = open({ records: count, bytes: count, ru: count, seconds: count, usd: count }).partial();
const findings = z.array(
  open({
    code: z.string(),
    severity: z.enum(['blocker', 'warning', 'note']),
    dataset: z.string().optional(),
    message: z.string(),
  }),
);

const proof = open({
  verdict: z.enum(VERDICTS),
  at: time,
  source: z.string(),
  target: z.string(),
  checks: z.array(
    open({
      check: z.enum(CHECKS),
      dataset: z.string().optional(),
      result: z.enum(RESULTS),
      detail: z.string(),
    }),
  ),
});

export const report = open({
  id: z.string(),
  name: z.string(),
  state: z.enum(STATES),
  operation: z.string().describe('What its latest run set out to do.'),
  phase: z.string().optional(),
  stopping: z.string().optional().describe('A pause, cancel or failure that is not yet through.'),
  pausedBy: z.string().optional().describe('window or shutdown, on a pause that ends by itself.'),
  interrupted: z.boolean().optional().describe('Its orchestration has died; the timer revives it.'),
  createdAt: time,
  endedAt: time.optional(),
  cutoverAt: time.optional(),
  seconds: count,
  error: error.optional(),
  totals,
  progress: open({ records: count, of: count, ranges: count, rangesDone: count }).optional(),
  verification: verification.optional(),
  sync: open({
    lagSeconds: count.optional(),
    applied: count,
    cutover: z.enum(['asked', 'refused', 'safe', 'flawed']).optional(),
    proof: proof.optional().describe('Of the cutover. No later operation changes it.'),
    message: z.string().optional(),
  }).optional(),
  proof: proof.describe('Of the latest operation, or of the rehearsal that was asked for.'),
  rehearsal: open({ downtimeSeconds: count }).optional(),
  estimate: estimate.optional(),
  findings: findings.optional(),
  datasets: z.array(
    open({
      from: z.string(),
      to: z.string(),
      filter: open({}).optional(),
      totals,
      verification: verification.optional(),
    }),
  ),
});

export const started = report.extend({
  alreadyRunning: z.boolean().describe("The job's migration was running, and nothing was changed."),
});

export const plan = open({
  id: z.string(),
  state: z.enum(['pending', 'completed', 'failed']),
  error: error.optional(),
  estimate: estimate.optional(),
  findings: findings.optional(),
  datasets: z.array(open({})).optional(),
});

export const reject = open({
  dataset: z.string(),
  key: z.string(),
  code: z.string(),
  reason: z.string(),
  fix: z.string(),
});

export const difference = open({
  dataset: z.string(),
  key: z.string(),
  kind: z.enum(['missing', 'different', 'extra']),
  fields: z.array(z.string()).optional(),
  reason: z.string().optional(),
});

export const kept = open({
  dataset: z.string(),
  key: z.string(),
  action: z.enum(['overwritten', 'deleted']),
  at: time,
  record: open({}),
});

export const samples = open({
  items: z.array(
    open({
      at: time,
      ruPerSecond: count,
      budget: count.optional(),
      recordsPerSecond: count,
      throttlesPerSecond: count,
    }),
  ),
});

export const rangeMap = open({
  pass: z.string().optional(),
  cells: z.array(
    open({
      dataset: z.string(),
      ranges: count,
      done: count,
      active: count,
      records: count,
      of: count,
      rejected: count,
    }).describe('One range, or several neighbours; dataset is that of the first.'),
  ),
});

export const schedule = open({
  name: z.string(),
  job: open({ name: z.string() }),
  cron: z.string().optional(),
  timeZone: z.string().optional(),
  at: time.optional(),
  nextAt: time.optional().describe('Absent once there is no further time.'),
  last: open({
    dueAt: time,
    outcome: z.enum(['started', 'skipped', 'refused']),
    migration: z.string().optional(),
    message: z.string().optional(),
  }).optional(),
});

export const problem = open({ type: z.string(), title: z.string(), status: z.int(), detail: z.string() });

export const openApiDocument = open({ openapi: z.string() });

export function pageOf(item: z.ZodType): z.ZodType {
  return open({
    items: z.array(item),
    next: z.string().optional().describe('Pass it as after for the next page. Absent on the last.'),
  });
}
