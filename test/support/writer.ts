import { sleep } from '../../shared/util/async.js';

export interface WriterOptions {
  seed: number;
  /** Operations a second, as far as the server keeps up. */
  rate: number;
}

/** Calls `write` at a steady rate, one call at a time. `stop` gives the number of calls, or throws what one threw. */
export function keepWriting(rate: number, write: (turn: number) => Promise<unknown>) {
  const stopping = new AbortController();
  const began = performance.now();
  let turns = 0;
  const writing = (async () => {
    while (!stopping.signal.aborted) {
      const earlyMs = began + (turns * 1000) / rate - performance.now();
      if (earlyMs > 0) await sleep(earlyMs, stopping.signal);
      else await write(turns++);
    }
  })();
  writing.catch(() => undefined);
  return {
    get turns() {
      return turns;
    },
    async stop() {
      stopping.abort();
      await writing;
      return turns;
    },
  };
}
