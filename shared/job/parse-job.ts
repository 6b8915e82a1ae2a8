import type { z } from 'zod';
import { Refusal } from '../errors.js';
import { type Job, jobSchema } from './schema.js';

function pathOf(path: readonly PropertyKey[]): string {
  return path
    .map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
    .join('')
    .replace(/^\./, '');
}

/** Names the field and what it must be. Never repeats a value: one in the wrong field may be a password. */
function explain(issue: z.core.$ZodIssue, what: string): string {
  if (issue.code === 'unrecognized_keys') {
    return issue.keys.map((key) => `${pathOf([...issue.path, key])}: unknown field`).join('; ');
  }
  const missing = issue.code === 'invalid_type' && issue.message.endsWith('received undefined');
  return `${pathOf(issue.path) || what}: ${missing ? 'is required' : issue.message}`;
}

/** Validates `input`, or throws a `Refusal` that lists the fields at fault. */
export function parseWith<T>(schema: z.ZodType<T>, input: unknown, what: string): T {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, 10).map((issue) => explain(issue, what));
  throw new Refusal(`The ${what} is not valid. ${problems.join('; ')}.`);
}

export function parseJob(input: unknown): Job {
  return parseWith(jobSchema, input, 'job');
}
