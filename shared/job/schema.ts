import * as z from 'zod';
import { fieldPath, reshapeSchema, reshapingProblem } from './reshaping.js';
import { windowSchema } from './timing.js';

const DEFAULT_MAX_REJECTS = 1000;
const DEFAULT_GIVE_UP_AFTER_SECONDS = 600;

/** A name goes into instance ids, store keys and URLs unescaped, hence the narrow alphabet. */
export const nameSchema = z
  .string()
  .regex(
    /^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$/,
    'must be 1 to 60 letters, digits, - or _, starting with a letter or digit',
  );

const secretName = z
  .string()
  .regex(
    /^[A-Za-z0-9-]{1,127}$/,
    'must be the name of a secret (letters, digits and -), never the connection string or URL itself',
  );

const datasetPattern = z
  .string()
  .max(512)
  .regex(/^[^.\0]+\.[^\0]+$/, 'must be database.collection or keyspace.table; * stands for any text');

const count = z.int().min(1);

const manualThroughput = z
  .int()
  .min(400, 'must be at least 400 RU/s')
  .multipleOf(100, 'must be a multiple of 100 RU/s');

const throughputSchema = z.union(
  [
    manualThroughput,
    z.strictObject({
      autoscaleMax: z
        .int()
        .min(1000, 'must be at least 1000 RU/s')
        .multipleOf(1000, 'must be a multiple of 1000 RU/s'),
    }),
  ],
  'must be RU/s such as 4000, or { autoscaleMax: 4000 }',
);

export const budgetSchema = z
  .strictObject({
    percent: z.number().gt(0).max(100).optional().describe("Share of the target's RU/s to use."),
    ruPerSecond: z.number().min(1).optional().describe('RU/s for the whole job.'),
  })
  .describe('How much throughput to take. Default: all that is provisioned.');

function runsCode(filter: unknown): boolean {
  if (typeof filter !== 'object' || filter === null) return false;
  return Object.entries(filter).some(
    ([key, value]) => /^\$(where|function|accumulator)$/.test(key) || runsCode(value),
  );
}

const datasetFields = z.strictObject({
  from: datasetPattern.describe('database.collection or keyspace.table; * stands for any text.'),
  to: datasetPattern.optional().describe('The name in the target. Default: the same.'),
  shardKey: fieldPath.optional().describe('MongoDB: the shard key of a target that is created.'),
  throughput: throughputSchema.optional().describe('RU/s of a target that is created. Default: 400.'),
  filter: z
    .record(z.string(), z.unknown())
    .refine(
      (filter) => !runsCode(filter),
      'must not run code on the source ($where, $function, $accumulator)',
    )
    .optional()
    .describe('Copies only the records that match.'),
  splitBy: fieldPath.optional().describe('MongoDB: an indexed field to split by, in place of _id.'),
  ranges: count
    .max(10_000)
    .optional()
    .describe('How many ranges to split into. Default: by size and budget.'),
  preserve: z.boolean().optional().describe('Cassandra: false drops TTLs and write times. Default: true.'),
  skipIndexes: z.array(z.string()).optional().describe('Names of source indexes to leave out.'),
  reshape: reshapeSchema.optional(),
});

const datasetSchema = datasetFields.superRefine(({ reshape, shardKey }, context) => {
  const message = reshape && reshapingProblem(reshape, shardKey);
  if (message) context.addIssue({ code: 'custom', path: ['reshape'], message });
});

const boostSchema = z
  .strictObject({
    ruPerSecond: manualThroughput
      .max(1_000_000)
      .describe('RU/s of each collection, table or shared database.'),
    restoreTo: throughputSchema
      .optional()
      .describe('Cassandra: the throughput that existing tables have now, as CQL cannot read it.'),
  })
  .describe("Raises the target's throughput while the migration runs, and puts it back.");

const price = z.number().min(0).optional();

const pricesSchema = z
  .strictObject({
    manualPer100RuHour: price,
    autoscalePer100RuHour: price,
    serverlessPerMillionRu: price,
    functionsPerGbSecond: price,
    regions: count.optional().describe('Regions of the account; each one is billed.'),
  })
  .describe('Prices in US dollars, for the estimate.');

/** What a migration accepts anew when it is resumed. Everything else in a job is fixed once copying began. */
const limitsShape = {
  budget: budgetSchema.optional(),
  window: windowSchema.optional(),
  notify: secretName
    .optional()
    .describe('The secret that holds a webhook URL, which is called when the migration ends.'),
  maxRejects: z.int().min(0).default(DEFAULT_MAX_REJECTS).describe('A run stops when it has rejected more.'),
  maxBatchSize: count.optional().describe('Most records in one write.'),
  maxLanes: count.max(1000).optional().describe('Most ranges worked on at once.'),
  maxRecordsPerSecond: z.number().min(1).optional().describe('Most records read from the source per second.'),
  giveUpAfterSeconds: count
    .default(DEFAULT_GIVE_UP_AFTER_SECONDS)
    .describe('A run fails, resumably, after this long without progress.'),
};

export const limitsSchema = z.object(limitsShape);

export const jobSchema = z.strictObject({
  name: nameSchema.describe('Names the job; its migrations are name-1, name-2 and so on.'),
  source: z.strictObject({
    secret: secretName.describe('The secret that holds the connection string.'),
    consistency: z
      .enum(['ONE', 'LOCAL_ONE', 'TWO', 'THREE', 'QUORUM', 'LOCAL_QUORUM', 'ALL'])
      .optional()
      .describe('Cassandra: the consistency level of reads. Default: LOCAL_QUORUM.'),
  }),
  target: z.strictObject({
    secret: secretName.describe('The secret that holds the connection string.'),
    auth: z.literal('entra').optional().describe('DocumentDB (vCore): sign in with the Entra identity.'),
  }),
  datasets: z.array(datasetSchema).min(1, 'must name at least one collection or table'),
  exclude: z.array(datasetPattern).default([]).describe('Datasets to leave out of wildcards.'),
  databaseThroughput: throughputSchema
    .optional()
    .describe('Shared RU/s of a database or keyspace that is created.'),
  onConflict: z
    .enum(['reject', 'replace'])
    .default('reject')
    .describe('What to do when the target holds a different record under the same key.'),
  verify: z.enum(['full', 'sample', 'count', 'off']).default('full').describe('How the copy is checked.'),
  mode: z
    .enum(['offline', 'online'])
    .optional()
    .describe(
      'offline (default) needs the writes stopped; online keeps the target in step until the cutover.',
    ),
  incremental: z
    .boolean()
    .optional()
    .describe("Copies only what has changed since the job's last migration."),
  indexes: z
    .enum(['copy', 'suspend', 'off'])
    .optional()
    .describe(
      "copy (default) builds the source's indexes; suspend also drops the target's own for the copy; off builds none.",
    ),
  boost: boostSchema.optional(),
  prices: pricesSchema.optional(),
  accept: z.array(z.string()).default([]).describe('Codes of blockers to waive.'),
  ...limitsShape,
});

/** A job as people write it. */
export type JobInput = z.input<typeof jobSchema>;
/** A validated job, with its defaults filled in. */
export type Job = z.output<typeof jobSchema>;
export type DatasetSettings = z.output<typeof datasetSchema>;
export type ThroughputSetting = z.output<typeof throughputSchema>;
export type Budget = z.output<typeof budgetSchema>;
export type Limits = z.output<typeof limitsSchema>;
