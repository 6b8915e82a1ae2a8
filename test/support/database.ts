// Drives a database folder through its interface alone, without the engine.
import type { Connection, DatasetAccess, RawRecord, Side, Verdict } from '../../shared/database/database.js';
import { parseName } from '../../shared/database/names.js';
import { jobSchema, type DatasetSettings, type JobInput } from '../../shared/job/schema.js';

export function jobOf(changes: Partial<JobInput> = {}) {
  const ends = { source: { secret: 'source' }, target: { secret: 'target' } };
  return jobSchema.parse({ name: 'test', ...ends, datasets: [{ from: 'a.b' }], ...changes });
}

/** Inspects a dataset and opens it from what JSON keeps of the inspection, as the engine does. */
export async function open(
  connection: Connection,
  from: string,
  to: string,
  settings: Partial<DatasetSettings> = {},
  job: Partial<JobInput> = {},
) {
  const selected = { from: parseName(from), to: parseName(to), settings: { from, ...settings } };
  const inspection = await connection.inspect(selected, jobOf(job));
  const dataset = JSON.parse(JSON.stringify({ id: 0, ...selected, ...inspection }));
  return { inspection, access: connection.open(dataset, jobOf(job)) };
}

/** Every page is read by a new reader, from the cursor of the one before. */
export async function readAll(
  access: DatasetAccess,
  side: Side,
  { ranges = 3, page = 50, keysOnly = false } = {},
) {
  const records: RawRecord[] = [];
  for (const bounds of await access.split(side, ranges)) {
    for (let cursor: string | undefined, last = false; !last;) {
      const next = await access.reader({ side, bounds, cursor, keysOnly }).next(page);
      records.push(...next.records);
      ({ cursor, last } = next);
    }
  }
  return records;
}

/** Copies a dataset in the plainest way, and counts the verdicts. */
export async function copy(access: DatasetAccess, { attempt = 1, page = 50 } = {}) {
  await access.prepare();
  const writer = await access.writer({ attempt, sequence: 1 });
  const records = await readAll(access, 'source', { page });
  const verdicts: Verdict[] = [];
  for (let at = 0; at < records.length; at += writer.maxBatch.records) {
    verdicts.push(...(await writer.write(records.slice(at, at + writer.maxBatch.records))).verdicts);
  }
  return tally(verdicts);
}

export function tally(verdicts: Verdict[]) {
  const counts: Partial<Record<Verdict['kind'], number>> = {};
  for (const verdict of verdicts) counts[verdict.kind] = (counts[verdict.kind] ?? 0) + 1;
  return counts;
}
