import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** Where downloaded servers are kept: outside the checkout, so that every clone shares them. */
function cacheFolder(): string {
  const { RANGEFERRY_CACHE, XDG_CACHE_HOME } = process.env;
  return RANGEFERRY_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'rangeferry');
}

/**
 * Returns the cache's folder `name`, calling `fill` on an empty folder first if it is missing.
 * The folder appears by one rename, so a process that races this one never sees half of it.
 */
export async function cached(name: string, fill: (folder: string) => Promise<void>): Promise<string> {
  const folder = join(cacheFolder(), name);
  if (existsSync(folder)) return folder;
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
  return folder;
}
