import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { Migration } from '../../../shared/migration/migration.js';
import { loadBookmark, saveBookmark } from '../../../shared/ranges/bookmark.js';
import { sleep } from '../../../shared/util/async.js';
import { MemoryTables } from '../../model/memory-store.js';
import { onVirtualClock } from '../../model/virtual-clock.js';

test('a bookmark hides no range from another pass, run or round, nor from anyone for long', () =>
  onVirtualClock(async () => {
    const shelf = { store: new MemoryTables().connect(() => 1), partition: 'm' };
    const load = (prefix: string, token: string, round: number) =>
      loadBookmark(shelf, 0, prefix, { run: { token, round } } as Migration);
    const places = async (...search: Parameters<typeof load>) => {
      const { done, upTo } = await load(...search);
      return [done, upTo];
    };
    await saveBookmark(shelf, 0, { ...(await load('copy', 'a', 0)), done: '3', upTo: '9' });
    assert.deepEqual(await places('copy', 'a', 0), ['3', '9']);
    assert.deepEqual(await places('verify', 'a', 0), [undefined, undefined]);
    assert.deepEqual(await places('copy', 'b', 0), [undefined, undefined]);
    assert.deepEqual(await places('copy', 'a', 1), [undefined, undefined]);
    await sleep(5000);
    assert.deepEqual(await places('copy', 'a', 0), ['3', undefined]);
  }));
