import { STATUS_CODES } from 'node:http';
import type { HttpResponseInit } from '@azure/functions';
import { messageOf, Refusal, type RefusalKind } from '../../shared/errors.js';
import type { Log } from '../../shared/log.js';
import { redact } from '../../shared/secrets/redact.js';
import { LaunchFailure } from './durable-launcher.js';
import { TooLarge } from './request-body.js';

const STATUS_OF: Record<RefusalKind, number> = { invalid: 400, 'not-found': 404, conflict: 409 };

function problem(status: number, detail: string): HttpResponseInit {
  return {
    status,
    headers: { 'content-type': 'application/problem+json' },
    body: JSON.stringify({
      type: 'about:blank',
      title: STATUS_CODES[status],
      status,
      detail: redact(detail),
    }),
  };
}

/** The text of an unforeseen error goes to the log only: it may name storage, or a management URL. */
export function problemOf(error: unknown, log: Log, invocation: string): HttpResponseInit {
  if (error instanceof TooLarge) return problem(413, error.message);
  if (error instanceof Refusal) return problem(STATUS_OF[error.kind], error.message);
  const unlaunched = error instanceof LaunchFailure;
  log({
    event: 'request.failed',
    level: 'error',
    invocation,
    message: messageOf(unlaunched ? error.cause : error),
  });
  if (unlaunched) return problem(503, error.message);
  return problem(500, `The request failed. The app's log says why, under the invocation ${invocation}.`);
}
