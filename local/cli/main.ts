#!/usr/bin/env node
import { CommanderError } from 'commander';
import { messageOf, Refusal } from '../../shared/errors.js';
import { redact } from '../../shared/secrets/redact.js';
import { EXIT } from './exit-code.js';
import { createProgram } from './program.js';
import { printJson, tell } from './terminal.js';

function fail(error: unknown): number {
  if (error instanceof CommanderError && error.exitCode === 0) return EXIT.clean;
  const refused = error instanceof Refusal || error instanceof CommanderError;
  const message = redact(messageOf(error));
  if (process.argv.includes('--json')) printJson({ error: { message, refused } });
  if (!(error instanceof CommanderError))
    tell(...`${refused ? 'Refused' : 'Failed'}: ${message}`.split('\n'));
  return refused ? EXIT.refused : EXIT.failed;
}

// A reader that has seen enough, as with `| head`, is no reason to stop a migration.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

try {
  await createProgram((code) => (process.exitCode = code)).parseAsync();
} catch (error) {
  process.exitCode = fail(error);
}

// Once the result is out, a connection that a driver has failed to close must not keep a script waiting.
process.stdout.write('', () => setTimeout(() => process.exit(), 2000).unref());
