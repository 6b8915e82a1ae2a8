import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { ruOfSetting } from '../database/tuning.js';
import type { Job, ThroughputSetting } from '../job/schema.js';
import { formatCount } from '../util/format.js';
import { sum } from '../util/numbers.js';
import type { Finding } from './finding.js';
import {
  floorAfter,
  partitionsOf,
  RU_PER_PARTITION,
  settingLike,
  UPDATES_PER_FIVE_MINUTES,
} from './limits.js';
import { type Owner, ownersOf } from './owners.js';

function boostOf(
  { name, first, datasets }: Owner,
  asked: number,
): { boost?: ThroughputSetting; findings: Finding[] } {
  const { provision } = first;
  const findings: Finding[] = [];
  const found = (severity: Finding['severity'], code: string, message: string): { findings: Finding[] } => {
    findings.push({ code, severity, dataset: fullName(first.from), message });
    return { findings };
  };
  if (!provision || provision.serverless) {
    const message = 'The target has no provisioned throughput to raise, so boost does nothing.';
    return { findings: [{ code: 'boost-ignored', severity: 'note', message }] };
  }
  const { setting, created, shared, most = Infinity } = provision;
  if (setting === undefined) {
    return found(
      'blocker',
      'boost-needs-original',
      `The target does not tell the throughput of ${name}, so a boost could not be undone. Look it up in the portal, ` +
        'and state it as boost.restoreTo. If this is accepted, it is not boosted.',
    );
  }
  const boost = settingLike(setting, Math.min(asked, most));
  const [now, raised] = [ruOfSetting(setting), ruOfSetting(boost)];
  if (asked > most)
    found(
      'note',
      'boost-capped',
      `${name} has no shard key, so it can have ${formatCount(most)} RU/s at most.`,
    );
  if (raised <= now)
    return found('note', 'boost-ignored', `${name} has ${formatCount(now)} RU/s, and is left at that.`);

  const bytes = sum(datasets, (dataset) => dataset.bytes);
  const floor = floorAfter(boost, bytes);
  if (floor > floorAfter(setting, bytes)) {
    found(
      'warning',
      'boost-floor',
      `After ${formatCount(raised)} RU/s, ${name} can never again have less than ${formatCount(floor)}` +
        `${floor > now ? `, so it cannot go back to ${formatCount(now)}` : ''}. Boost less to keep the floor lower.`,
    );
  }
  const instant = partitionsOf(setting, created && !shared && typeof setting === 'number') * RU_PER_PARTITION;
  if (raised > instant) {
    found(
      'warning',
      'boost-split',
      `Above ${formatCount(instant)} RU/s, ${name} may have to split its partitions. That takes 4 to 6 hours, in which the old ` +
        `throughput holds and no change is taken. Boost to ${formatCount(instant)}${created ? ', or create it with more throughput' : ''}.`,
    );
  }
  return { boost, findings };
}

/** Gives each dataset the throughput that it will have during the run, so that ranges, lanes and the estimate follow it. */
export function planBoost(datasets: Dataset[], job: Job): { datasets: Dataset[]; findings: Finding[] } {
  const asked = job.boost?.ruPerSecond;
  if (asked === undefined) return { datasets, findings: [] };
  const byOwner = new Map(ownersOf(datasets).map((owner) => [owner.name, boostOf(owner, asked)]));
  const findings = [...byOwner.values()].flatMap((each) => each.findings);
  const boosted = [...byOwner.values()].filter(({ boost }) => boost).length;
  if (boosted > UPDATES_PER_FIVE_MINUTES) {
    const message =
      `The boost changes the throughput of ${formatCount(boosted)} datasets, and an account takes ${UPDATES_PER_FIVE_MINUTES} changes in five ` +
      'minutes, so raising and lowering will be slow. Boost the large ones in a job of their own.';
    findings.push({ code: 'account-limit', severity: 'warning', message });
  }
  return {
    findings,
    datasets: datasets.map((dataset) => {
      const { boost } = byOwner.get(dataset.throughput.owner) ?? {};
      return boost
        ? { ...dataset, boost, throughput: { ...dataset.throughput, ruPerSecond: ruOfSetting(boost) } }
        : dataset;
    }),
  };
}
