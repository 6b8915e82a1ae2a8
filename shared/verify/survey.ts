import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Session } from '../migration/session.js';
import { openExaminer } from '../proof/identity.js';
import { unplannedOf } from '../proof/scope.js';
import { mapLimited } from '../util/async.js';
import type { Survey } from './findings.js';

const DATASETS_AT_ONCE = 8;

/** Which datasets can be compared at all. The proof goes into the rest of their schemas. */
export async function survey(session: Session): Promise<Survey> {
  // Refuses a source that has gone, whose copy would be all extras.
  await unplannedOf(session);
  const examiner = await openExaminer(session);
  const compared = await mapLimited((await session.plan()).datasets, DATASETS_AT_ONCE, async (dataset) => ({
    dataset,
    ...(await retrying(() => examiner.compareSchemas(dataset))),
  }));
  return {
    schema: compared.flatMap(({ dataset, differences }) =>
      differences.map((message) => ({ dataset: fullName(dataset.from), message })),
    ),
    incomparable: compared.filter(({ comparable }) => !comparable).map(({ dataset }) => dataset.id),
  };
}
