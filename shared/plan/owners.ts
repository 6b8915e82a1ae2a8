import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';

/** The datasets that draw on one throughput. What `first` says of it holds for all of them. */
export interface Owner {
  name: string;
  first: Dataset;
  datasets: Dataset[];
}

export function ownersOf(datasets: Dataset[]): Owner[] {
  const owners = new Map<string, Owner>();
  for (const dataset of datasets) {
    const name = dataset.throughput.owner;
    const owner = owners.get(name) ?? { name, first: dataset, datasets: [] };
    owners.set(name, owner);
    owner.datasets.push(dataset);
  }
  return [...owners.values()];
}

/** The datasets that are copied into one target. */
export type Group = [Dataset, ...Dataset[]];

export function byTarget(datasets: readonly Dataset[]): Group[] {
  const groups = new Map<string, Group>();
  for (const dataset of datasets) {
    const to = fullName(dataset.to);
    if (!groups.get(to)?.push(dataset)) groups.set(to, [dataset]);
  }
  return [...groups.values()];
}
