import { COPY_PASS } from '../copy/ledger.js';
import { fullName } from '../database/names.js';
import { isCurrent } from '../migration/migration.js';
import { again, DONE, type Outcome, STOP } from '../migration/outcome.js';
import type { Step } from '../migration/step.js';
import { ownersOf } from '../plan/owners.js';
import { loadPass } from '../ranges/pass.js';
import { BOOST } from './boost.js';
import { type ChangeKind, makeChange } from './changes.js';
import { SUSPENSION } from './suspension.js';

/** Raises the throughput and drops the target's own indexes, where the job asks for it. Every resume does so again. */
export const tuneStep: Step = {
  name: 'tune',
  phase: 'tune',
  async applies({ session }) {
    return (
      (await session.job()).indexes === 'suspend' ||
      (await session.plan()).datasets.some(({ boost }) => boost)
    );
  },
  async run({ session, deadline }): Promise<Outcome> {
    const { datasets } = await session.plan();
    const copied = (await loadPass(session, COPY_PASS))?.result !== undefined;
    const suspends = (await session.job()).indexes === 'suspend' && !copied;
    const targets = new Map(datasets.map((dataset) => [fullName(dataset.to), dataset]));
    const changes = [
      ...ownersOf(datasets).flatMap(({ first }) => (first.boost ? { dataset: first, kind: BOOST } : [])),
      ...[...targets.values()].flatMap((dataset) =>
        suspends && dataset.targetExists ? { dataset, kind: SUSPENSION } : [],
      ),
    ];
    const { store, partition } = session;
    const key = `tuned:${session.ref.token}`;
    const first = (await store.get<{ count: number }>(partition, key))?.value.count ?? 0;
    for (const [position, { dataset, kind }] of [...changes.entries()].slice(first)) {
      if (!isCurrent(await session.crew.head(), session.ref)) return STOP;
      await makeChange(
        { session, dataset, access: await session.access(dataset) },
        kind as ChangeKind<unknown>,
      );
      await store.put(partition, [{ key, value: { count: position + 1 } }]);
      if (Date.now() > deadline) return again();
    }
    return DONE;
  },
};
