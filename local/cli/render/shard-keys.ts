import type { KeyCandidate } from '../../../shared/database/tuning.js';
import { plural } from '../../../shared/util/format.js';

function percent(share: number): string {
  return `${Math.round(share * 1000) / 10} %`;
}

/** Why a field scores as it does. */
export function reasonsFor({
  presence,
  distinct,
  indexed,
  keepsUniqueIndexes,
  hottest,
}: KeyCandidate): string {
  const hot = hottest
    .filter(({ share }) => share >= 0.01)
    .map(({ value, share }) => `${JSON.stringify(value)} ${percent(share)}`);
  return [
    plural(distinct, 'value'),
    presence < 1 && `missing in ${percent(1 - presence)}`,
    indexed && 'indexed',
    !keepsUniqueIndexes && 'breaks a unique index',
    hot.length > 0 && `hottest: ${hot.join(', ')}`,
  ]
    .filter(Boolean)
    .join('; ');
}
