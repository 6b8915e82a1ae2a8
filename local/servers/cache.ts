import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';

type Fill = (folder: string) => Promise<unknown>;

/** Servers that start at once share one download. */
const filling = new Map<string, Promise<void>>();

/** Where downloaded servers are kept: outside the checkout, so that every clone shares them. */
function cacheFolder(): string {
  const { RANGEFERRY_CACHE, XDG_CACHE_HOME } = process.env;
  return RANGEFERRY_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'rangeferry');
}

/**
 * Returns the cache's folder `name`, calling `fill` on an empty folder first if it is missing.
 * The folder appears by one rename, so a process that races this one never sees half of it.
 */
export async function cached(name: string, fill: Fill): Promise<string> {
  const folder = resolve(cacheFolder(), name);
  if (existsSync(folder)) return folder;
  if (!filling.has(folder)) {
    filling.set(
      folder,
      fillOnce(folder, fill).finally(() => filling.delete(folder)),
    );
  }
  await filling.get(folder);
  return folder;
}

async function fillOnce(folder: string, fill: Fill): Promise<void> {
  await mkdir(cacheFolder(), { recursive: true });
  const draft = await mkdtemp(`${folder}.partial-`);
  try {
    await fill(draft);
    await rename(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}
