import { type Command, InvalidArgumentError, Option } from 'commander';

/** What every command takes. */
export interface CommonOptions {
  state?: string;
  json?: boolean;
  url?: string;
  from?: string;
  to?: string;
}

/** What every command that takes a job takes. */
export interface JobOptions extends CommonOptions {
  include?: string[];
  exclude?: string[];
  into?: string;
  name?: string;
  filter?: string;
  splitBy?: string;
  shardKey?: string;
  throughput?: number;
  databaseThroughput?: number;
  preserve?: boolean;
  ru?: number;
  percent?: number;
  verify?: string;
  mode?: string;
  incremental?: boolean;
  onConflict?: string;
  accept?: string[];
  maxRejects?: number;
  maxLanes?: number;
  maxBatchSize?: number;
}

export function asNumber(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a number, without separators.');
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function withCommonOptions(command: Command): Command {
  return command
    .option('--state <dir>', 'where migrations are stored (default: $RANGEFERRY_STATE, or ~/.rangeferry)')
    .option('--url <url>', 'drive a deployed app, with the key in $RANGEFERRY_API_KEY')
    .option('--json', 'print one JSON value; progress and logs go to stderr')
    .option('--from <uri>', "the source's connection string, in place of a secret; never stored")
    .option('--to <uri>', "the target's connection string, in place of a secret; never stored");
}

export function withJobOptions(command: Command): Command {
  return withCommonOptions(
    command.argument('[job]', 'a YAML or JSON job file; or give --from, --to and --include'),
  )
    .option('--include <pattern>', "datasets to copy, such as 'shop.*'; repeatable", collect)
    .option('--exclude <pattern>', 'datasets to leave out; repeatable', collect)
    .option('--into <pattern>', "their names in the target, such as 'store.*'")
    .option('--name <name>', "the job's name (default: made from its hosts and selection)")
    .option('--filter <json>', 'copy only the records that match')
    .option('--split-by <field>', 'MongoDB: split by this indexed field, not by _id')
    .option('--shard-key <field>', 'MongoDB: the shard key of collections that are created')
    .option('--throughput <ru>', 'RU/s of each collection or table that is created (default: 400)', asNumber)
    .option('--database-throughput <ru>', 'shared RU/s of a database or keyspace that is created', asNumber)
    .option('--no-preserve', 'Cassandra: do not keep TTLs and write times')
    .option('--ru <ru>', 'RU/s that the whole job may use (default: all that is provisioned)', asNumber)
    .option('--percent <percent>', "share of the target's RU/s to use", asNumber)
    .addOption(
      new Option('--verify <mode>', 'how the copy is checked').choices(['full', 'sample', 'count', 'off']),
    )
    .addOption(
      new Option('--on-conflict <what>', 'when the target holds another record').choices([
        'reject',
        'replace',
      ]),
    )
    .addOption(
      new Option('--mode <mode>', 'online keeps the target in step until the cutover').choices([
        'offline',
        'online',
      ]),
    )
    .option('--incremental', "copy only what has changed since the job's last migration")
    .option('--accept <code>', 'waive a blocker; repeatable', collect)
    .option('--max-rejects <count>', 'stop after more rejects than this (default: 1000)', asNumber)
    .option('--max-lanes <count>', 'most ranges to work on at once', asNumber)
    .option('--max-batch-size <count>', 'most records in one write', asNumber);
}

export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText(
    'after',
    `\nExamples:\n${examples.map((example) => `  rangeferry ${example}`).join('\n')}`,
  );
}
