/** Why a request was turned down; the HTTP API maps it to a status. */
export type RefusalKind = 'invalid' | 'not-found' | 'conflict';

/** Something the user must change. The message names the thing, the cause and the way out, and is safe to show. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    message: string,
    readonly kind: RefusalKind = 'invalid',
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
