import { Argument, Command } from 'commander';
import {
  type CommonOptions,
  type JobOptions,
  withCommonOptions,
  withExamples,
  withJobOptions,
} from './options.js';
import { tell } from './terminal.js';
import type { DemoName } from './commands/demo.js';

const NAME = "a job's name, for its latest migration, or a migration's id";

/** Each command is imported when it is called, so that `--help` loads none of them. */
export function createProgram(onExit: (code: number) => void): Command {
  const program = new Command('rangeferry')
    .description('Moves MongoDB and Apache Cassandra data into Azure Cosmos DB.')
    .showHelpAfterError('Run it with --help to see what it takes.')
    // A mistyped flag is repeated in the message, and a connection string may hang on it.
    .configureOutput({
      outputError: (text) =>
        tell(
          text
            .trimEnd()
            .replace(/(option '[^=']*)=.*'/s, "$1'")
            .replaceAll('\n', ' '),
        ),
    })
    .exitOverride();
  const command = (name: string, description: string, ...examples: string[]): Command =>
    withExamples(program.command(name).description(description), ...examples);
  const onMigration = (name: string, description: string, ...examples: string[]): Command =>
    withCommonOptions(command(name, description, ...examples).argument('<name>', NAME));

  withCommonOptions(
    command('demo', 'migrate sample data between throwaway servers', 'demo', 'demo cassandra'),
  )
    .addArgument(new Argument('[database]', 'which kind').choices(['mongo', 'cassandra']).default('mongo'))
    .action(async (name: DemoName, options: CommonOptions) => {
      onExit(await (await import('./commands/demo.js')).demo(name, options));
    });

  withJobOptions(
    command(
      'run',
      "start a migration, or resume this job's unfinished one",
      `run --from "$SOURCE" --to "$TARGET" --include 'shop.*'`,
      'run shop.yaml --ru 3000',
    ),
  ).action(async (path: string | undefined, options: JobOptions) => {
    onExit(await (await import('./commands/run.js')).run(path, options));
  });

  withCommonOptions(command('status', 'show one migration, or list them all', 'status', 'status shop --json'))
    .argument('[name]', NAME)
    .action(async (name: string | undefined, options: CommonOptions) => {
      onExit(await (await import('./commands/status.js')).status(name, options));
    });

  onMigration('pause', 'stop at a checkpoint, to be resumed', 'pause shop').action(
    async (name: string, options: CommonOptions) => {
      onExit(await (await import('./commands/control.js')).stop('pause', name, options));
    },
  );

  onMigration('resume', 'go on with a paused, failed or interrupted migration', 'resume shop').action(
    async (name: string, options: CommonOptions) => {
      onExit(await (await import('./commands/control.js')).resume(name, options));
    },
  );

  onMigration('cancel', 'give a migration up; what was copied stays', 'cancel shop').action(
    async (name: string, options: CommonOptions) => {
      onExit(await (await import('./commands/control.js')).stop('cancel', name, options));
    },
  );

  onMigration('rejects', 'list the records that the target would not take', 'rejects shop').action(
    async (name: string, options: CommonOptions) => {
      onExit(await (await import('./commands/rejects.js')).rejects(name, options));
    },
  );

  return program;
}
