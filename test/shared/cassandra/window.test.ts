import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RequestWindow } from '../../../shared/cassandra/window.js';
import { sleep } from '../../../shared/util/async.js';
import { onVirtualClock } from '../../model/virtual-clock.js';

/** Sends rows for ten seconds to a server that takes `perMs` of them a millisecond, and tells of the second half. */
function flood(roundTripMs: number, perMs: number) {
  return onVirtualClock(async () => {
    const window = new RequestWindow();
    const seen = { inFlight: 0, most: 0, answered: 0 };
    let freeAt = 0;
    const request = async () => {
      seen.most = Math.max(seen.most, ++seen.inFlight);
      freeAt = Math.max(freeAt, performance.now()) + 1 / perMs;
      await sleep(freeAt - performance.now() + roundTripMs);
      seen.inFlight--;
      if (performance.now() > 5000 && performance.now() <= 10_000) seen.answered++;
    };
    const sender = async () => {
      while (performance.now() < 10_000) await window.send(1, request);
    };
    await Promise.all(Array.from({ length: 3000 }, sender));
    return { most: seen.most, perMs: seen.answered / 5000 };
  });
}

test('a far server is kept as busy as a near one', async () => {
  const { perMs } = await flood(200, 4);
  assert.ok(perMs > 3.9, `${perMs} rows a millisecond`);
});

test('a near server that is slow is not sent more for it', async () => {
  const { most } = await flood(1, 1);
  assert.ok(most < 270, `${most} in flight`);
});

test('no distance puts more in flight than a connection takes', async () => {
  assert.equal((await flood(500, 100)).most, 2000);
});
