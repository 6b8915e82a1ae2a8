const TICK_MS = 250;
/** In ticks without a byte. Ticks, not time: a process that was itself held up must not blame the node. */
const QUIET = { ping: 4, knock: 6, silent: 16 };

export interface Watched {
  bytesRead(): number;
  /** Asks for something small on the connection that is in use. */
  ping(): void;
  /** A healthy node whose threads all wait for a frozen one answers no ping, but this. Gives the function that ends it. */
  knock(onAnswer: () => void): () => void;
  onSilence(): void;
}

/** Tells a silent node from a slow one, by any byte that it sends. Gives the function that ends the watch. */
export function watchForSilence(node: Watched): () => void {
  let [heard, quiet] = [node.bytesRead(), 0];
  let endKnock: (() => void) | undefined;
  const alive = (): void => {
    quiet = 0;
    endKnock?.();
    endKnock = undefined;
  };
  const timer = setInterval(() => {
    const before = heard;
    heard = node.bytesRead();
    if (heard !== before) return alive();
    if (++quiet === QUIET.ping) node.ping();
    if (quiet === QUIET.knock) endKnock = node.knock(alive);
    if (quiet === QUIET.silent) node.onSilence();
  }, TICK_MS).unref();
  return () => {
    clearInterval(timer);
    alive();
  };
}
