import type { Connection, Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Job } from '../job/schema.js';
import type { Finding } from '../plan/finding.js';
import { byTarget } from '../plan/owners.js';
import { mapLimited } from '../util/async.js';
import { strayIndexFindings } from './schema.js';

/** What the proof would hold against the job, as far as that can be known before the copy. */
export async function foresee(connection: Connection, datasets: Dataset[], job: Job): Promise<Finding[]> {
  const examiner = connection.examiner(job);
  const existing = byTarget(datasets).filter(([first]) => first.targetExists);
  const stray = await mapLimited(existing, 8, async (group) => {
    const present = await retrying(() => connection.open(group[0], job).indexes.list());
    if (present.every(({ when }) => when === 'after-copy')) return [];
    const indexes = await mapLimited(group, 2, (dataset) => retrying(() => examiner.indexes(dataset)));
    const found = strayIndexFindings(indexes, present);
    return group.flatMap(({ from }) => found.map((finding) => ({ ...finding, dataset: fullName(from) })));
  });
  return [...(await retrying(() => examiner.ofServers(datasets))), ...stray.flat()];
}
