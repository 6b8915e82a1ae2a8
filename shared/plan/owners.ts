import type { Dataset } from '../database/database.js';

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
