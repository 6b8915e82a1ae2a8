import { randomBytes } from 'node:crypto';
import { messageOf, Refusal } from '../../../shared/errors.js';
import { KEY_VARIABLE, readCredential } from '../../api-client.js';
import type { LocalApp } from '../../local-app.js';
import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import type { CommonOptions } from '../options.js';
import { print, printJson, tell } from '../terminal.js';

export interface ServeOptions extends CommonOptions {
  port: number;
}

/** Resolves at the first Ctrl-C. The second ends the process, which the next `serve` also recovers from. */
function interruption(): Promise<void> {
  let interrupted = false;
  return new Promise((resolve) => {
    const interrupt = (): void => {
      if (interrupted) process.exit(EXIT.failed);
      interrupted = true;
      resolve();
    };
    process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  });
}

async function serveOn(app: LocalApp, { port, json }: ServeOptions): Promise<void> {
  const given = readCredential(process.env, KEY_VARIABLE);
  const apiKey = given ?? randomBytes(24).toString('base64url');
  const interrupted = interruption();
  const host = await app.functions();
  const { url } = await host.listen({ port, apiKey }).catch((error: unknown) => {
    throw new Refusal(messageOf(error));
  });
  const made = given === undefined ? apiKey : undefined;
  if (json) printJson({ url, key: made });
  else
    print(
      `Serving ${url}/api`,
      `Dashboard: ${url}/api/dashboard`,
      made ? `Key: ${made}` : `The key is the one in ${KEY_VARIABLE}.`,
    );
  // Takes up what the last `serve` left, without waiting for the full minute. The host logs a failure.
  await host.fireTimer('tick').catch(() => undefined);
  await interrupted;
  if (app.busy)
    tell(
      'Saving checkpoints, from which the next "rangeferry serve" goes on. Press Ctrl-C again to leave at once.',
    );
  await app.handOver();
}

export async function serve(options: ServeOptions): Promise<number> {
  const { url, from, to, port } = options;
  if ([url, from, to].some((value) => value !== undefined)) {
    throw new Refusal(
      'serve takes no --url, --from or --to. Its jobs name secrets, which come from Key Vault or RANGEFERRY_SECRET_<NAME>.',
    );
  }
  if (!Number.isInteger(port) || port > 65_535)
    throw new Refusal('--port must be 1 to 65535, or 0 for any free one.');
  await withBackend(
    options,
    async (backend) => {
      backend.onLog = (line) => tell(`${new Date().toISOString()} ${line}`);
      if (backend.app) await serveOn(backend.app, options);
    },
    { attended: false },
  );
  return EXIT.clean;
}
