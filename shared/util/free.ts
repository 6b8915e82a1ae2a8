/** Smaller ones are not worth a call, and may be Node's pool, which many buffers share. */
const LEAST_BYTES = 16 * 1024;

// What is transferred to a closed port is dropped there and then. Node 20 has no `ArrayBuffer.prototype.transfer`.
const { port1: nowhere } = new MessageChannel();
nowhere.close();

/**
 * Gives the memory behind these buffers back now; the collector would let some 60 MB of them pile up first.
 * Every view of that memory becomes empty, so the caller must own all of it.
 */
export function free(buffers: readonly Uint8Array[]): void {
  const least = Math.max(LEAST_BYTES, Buffer.poolSize + 1);
  const memory = new Set(buffers.map(({ buffer }) => buffer as ArrayBuffer));
  const large = [...memory].filter(({ byteLength }) => byteLength >= least);
  if (large.length > 0) nowhere.postMessage(undefined, large);
}
