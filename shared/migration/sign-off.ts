import type { ListedReject } from '../copy/ledger.js';
import type { ListedDifference } from '../verify/report.js';
import type { Report } from './report.js';

/** What the page for sign-off shows. The lists may be only the first of what the report counts. */
export interface SignOff {
  report: Report;
  rejects: ListedReject[];
  differences: ListedDifference[];
  madeAt: string;
}

/** The dashboard builds this into a bundle of its own, which keeps the DOM's types out of the server's code. */
export type RenderSignOff = (signOff: SignOff, css: string) => Promise<string>;
