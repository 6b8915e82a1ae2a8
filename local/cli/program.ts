import { Argument, Command, Option } from 'commander';
import type { ResumeOptions } from '../../shared/operations.js';
import {
  asNumber,
  type CommonOptions,
  type JobOptions,
  withCommonOptions,
  withExamples,
  withJobOptions,
} from './options.js';
import { tell } from './terminal.js';
import type { CutoverFlags } from './commands/cutover.js';
import type { DemoName } from './commands/demo.js';
import type { PlanOptions } from './commands/plan.js';
import type { RejectsOptions } from './commands/rejects.js';
import type { ReportOptions } from './commands/report.js';
import type { ServeOptions } from './commands/serve.js';
import type { RepairOptions } from './commands/verify.js';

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
      'plan',
      'assess a job and estimate its time and cost; writes nothing',
      `plan --from "$SOURCE" --to "$TARGET" --include 'shop.*' --out shop.yaml`,
      'plan shop.yaml --vcores 24',
    ),
  )
    .option('--out <file>', 'write a ready, commented job file')
    .option(
      '--vcores <count>',
      "vCores of all the source's data-bearing servers, to size the application's RU/s",
      asNumber,
    )
    .option('--replication-factor <count>', 'copies of the data in the source (default: 3)', asNumber)
    .action(async (path: string | undefined, options: PlanOptions) => {
      onExit(await (await import('./commands/plan.js')).plan(path, options));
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

  onMigration(
    'report',
    'show how a migration stands, or write a page for sign-off',
    'report shop --html --out shop.html',
  )
    .option('--html', 'one self-contained page')
    .option('--out <file>', 'save the page in a new file, in place of printing it')
    .action(async (name: string, options: ReportOptions) => {
      onExit(await (await import('./commands/report.js')).report(name, options));
    });

  onMigration('pause', 'stop at a checkpoint, to be resumed', 'pause shop').action(
    async (name: string, options: CommonOptions) => {
      onExit(await (await import('./commands/control.js')).stop('pause', name, options));
    },
  );

  onMigration('resume', 'go on with a paused, failed or interrupted migration', 'resume shop')
    .option('--force', 'take the sync up again after a flawed cutover')
    .action(async (name: string, options: CommonOptions & ResumeOptions) => {
      onExit(await (await import('./commands/control.js')).resume(name, options));
    });

  onMigration('cancel', 'give a migration up; what was copied stays', 'cancel shop').action(
    async (name: string, options: CommonOptions) => {
      onExit(await (await import('./commands/control.js')).stop('cancel', name, options));
    },
  );

  onMigration(
    'cutover',
    'end an online migration, once the writes have been stopped',
    'cutover shop --check',
    'cutover shop',
  )
    .option('--check', 'only rehearse, while the application still writes; changes nothing')
    .option('--force', 'go ahead even if that deletes most of a dataset')
    .option('--yes', 'at a terminal, do not rehearse and ask first')
    .action(async (name: string, options: CutoverFlags) => {
      onExit(await (await import('./commands/cutover.js')).cutover(name, options));
    });

  withJobOptions(
    command(
      'verify',
      'compare the two sides, whoever made the copy',
      'verify shop.yaml',
      'verify shop.yaml --verify sample',
    ),
  ).action(async (path: string | undefined, options: JobOptions) => {
    onExit(await (await import('./commands/verify.js')).verify(path, options));
  });

  onMigration(
    'repair',
    'rewrite what the last verification found missing or different',
    'repair shop',
    'repair shop --delete-extra',
    'repair shop --undo',
  )
    .option('--delete-extra', 'also delete records that are only in the target')
    .option('--force', 'go ahead after a cutover, or from another source than the migration began with')
    .option('--undo', 'put back what the last repair overwrote or deleted')
    .action(async (name: string, options: RepairOptions) => {
      onExit(await (await import('./commands/verify.js')).repair(name, options));
    });

  const format = (): Option => new Option('--format <format>', 'export the list').choices(['jsonl', 'csv']);
  onMigration(
    'rejects',
    'list the records that the target would not take',
    'rejects shop --format csv > rejects.csv',
    'rejects shop --replay',
  )
    .addOption(format())
    .option('--replay', 'read them from the source again, and retry them')
    .action(async (name: string, options: RejectsOptions) => {
      onExit(await (await import('./commands/rejects.js')).rejects(name, options));
    });

  onMigration('differences', 'list what the last verification found', 'differences shop --format jsonl')
    .addOption(format())
    .option('--kept', 'list instead what repairs have overwritten or deleted')
    .action(async (name: string, options: RejectsOptions) => {
      onExit(await (await import('./commands/rejects.js')).differences(name, options));
    });

  withCommonOptions(
    command('serve', 'run the HTTP API, the timer and the dashboard on 127.0.0.1', 'serve --port 7071'),
  )
    .option('--port <port>', 'the port to listen on', asNumber, 7071)
    .action(async (options: ServeOptions) => {
      onExit(await (await import('./commands/serve.js')).serve(options));
    });

  return program;
}
