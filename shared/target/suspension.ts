import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Index } from '../database/tuning.js';
import { type ChangeKind, isRefusedByTarget } from './changes.js';
import { notice } from './notices.js';

/** The target's own indexes, dropped for the copy. Unique and TTL ones stay, as they do more than speed up queries. */
export const SUSPENSION: ChangeKind<Index[]> = {
  name: 'suspension',

  async look({ access }, pending = []) {
    const listed = await retrying(() => access.indexes.list());
    const more = listed.filter(
      ({ name, when }) => when === 'after-copy' && !pending.some((index) => index.name === name),
    );
    return pending.length + more.length > 0 ? [...pending, ...more] : undefined;
  },

  async make({ session, dataset, access }, indexes) {
    for (const index of indexes) {
      await retrying(() => access.indexes.drop(index)).catch(async (error: unknown) => {
        if (!isRefusedByTarget(error)) throw error;
        const message = `The target's index ${index.name} could not be dropped, and stays during the copy. ${error.message}`;
        await notice(session, `drop ${dataset.id} ${index.name}`, {
          code: 'index-not-suspended',
          dataset: fullName(dataset.from),
          message,
        });
      });
    }
    return true;
  },

  async undo({ access }, indexes) {
    const present = new Set((await retrying(() => access.indexes.list())).map(({ signature }) => signature));
    const refusals: Error[] = [];
    for (const index of indexes) {
      await retrying(() => access.indexes.build(index)).catch((error: unknown) => {
        if (!isRefusedByTarget(error)) throw error;
        if (!present.has(index.signature)) refusals.push(error);
      });
    }
    if (refusals[0]) throw refusals[0];
  },

  byHand: ({ to }, indexes) =>
    `give ${fullName(to)} its indexes back (${indexes.map(({ name, signature }) => `${name} on ${signature}`).join('; ')})`,
};
