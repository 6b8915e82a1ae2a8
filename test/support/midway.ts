import assert from 'node:assert/strict';
import type { LocalAppOptions } from '../../local/local-app.js';

/**
 * Options for an app that make something happen in the middle of a pass: beside the second call of an activity, while
 * later calls wait for it. The job needs a `maxRecordsPerSecond` at which the pass takes several time boxes.
 */
export function midway(events: Record<string, () => Promise<unknown>>) {
  const calls = new Map<string, number>();
  const happening = new Map<string, Promise<unknown>>();
  const options: Partial<LocalAppOptions> = {
    timeBoxMs: 200,
    host: {
      async runActivity(name, _input, here) {
        // What an event throws is for `happened` to report.
        await happening.get(name)?.catch(() => undefined);
        calls.set(name, (calls.get(name) ?? 0) + 1);
        if (!events[name] || calls.get(name) !== 2) return here();
        happening.set(name, events[name]());
        const [result] = await Promise.all([here(), happening.get(name)!.catch(() => undefined)]);
        return result;
      },
    },
  };
  return {
    options,
    async happened() {
      await Promise.all(happening.values());
      assert.deepEqual([...happening.keys()].sort(), Object.keys(events).sort());
    },
  };
}
