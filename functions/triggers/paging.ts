import * as z from 'zod';
import type { PageRequest } from '../../shared/operations.js';

const UNCHANGED = 'must be the "next" value of the page before, unchanged';

/** `cursor` is the form of the list's `next`. Other parameters are let through: Azure takes the key as `code`. */
export function pageQuery(usual: number, most: number, cursor = /^.{1,2000}$/): z.ZodType<PageRequest> {
  const range = `must be a whole number from 1 to ${most}`;
  return z.object({
    after: z.string().regex(cursor, UNCHANGED).optional().describe('The next of the page before.'),
    limit: z.coerce.number(range).int(range).min(1, range).max(most, range).default(usual),
  });
}
