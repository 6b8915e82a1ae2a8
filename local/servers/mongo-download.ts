import { createHash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { linuxRelease } from './linux-release.js';
import { archivePath, type MongoVersion } from './mongo-releases.js';
import { announce, PrerequisiteError, runTool } from './tools.js';

const DOWNLOAD_SITE = 'https://fastdl.mongodb.org';
// Windows' own tar reads zip files. One that Git has put on PATH does not.
const TAR =
  process.platform === 'win32' ? join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'tar.exe') : 'tar';

/** Unpacks MongoDB's own build for this machine into `folder`, which then has `bin/mongod`. */
export async function downloadMongo(version: MongoVersion, folder: string): Promise<void> {
  const path = archivePath(version, {
    platform: process.platform,
    arch: process.arch,
    linux: linuxRelease(),
  });
  const url = `${downloadSite()}/${path}`;
  const archive = join(folder, basename(path));
  announce(`Downloading ${url}`);
  const published = await download(`${url}.sha256`, async (response) => {
    const checksum = /^[0-9a-f]{64}\b/i.exec(await response.text())?.[0];
    if (!checksum) throw new Error('it holds no checksum');
    return checksum.toLowerCase();
  });
  await mkdir(folder, { recursive: true });
  const actual = await download(url, (response) => save(response, archive));
  if (actual !== published) {
    throw new PrerequisiteError(`${url} has the SHA-256 ${actual}, but ${published} is published for it.`);
  }
  // The debugging symbols for Windows are many times the size of the programs.
  const args = ['-xf', archive, '-C', folder, '--strip-components=1', '--exclude=*.pdb'];
  await runTool(TAR, args, `${basename(path)} could not be unpacked with tar.`);
  await rm(archive);
}

function downloadSite(): string {
  const mirror = process.env.RANGEFERRY_MONGODB_MIRROR;
  if (!mirror) return DOWNLOAD_SITE;
  // The address is shown in messages, so it may hold no password.
  if (!/^https?:\/\/[^@?]+$/.test(mirror)) {
    throw new PrerequisiteError(
      'RANGEFERRY_MONGODB_MIRROR must be an http(s) address without sign-in or query.',
    );
  }
  return mirror.replace(/\/+$/, '');
}

async function download<Result>(url: string, read: (response: Response) => Promise<Result>): Promise<Result> {
  try {
    const response = await fetch(url);
    if (response.ok) return await read(response);
    await response.body?.cancel();
    throw new Error(`HTTP ${response.status}`);
  } catch (error) {
    const { message, cause } = error as Error;
    const reason = (cause instanceof Error && cause.message) || message;
    throw new PrerequisiteError(`${url} could not be downloaded (${reason}).`, { cause: error });
  }
}

/** Gives the SHA-256 of what it wrote. */
async function save({ body }: Response, file: string): Promise<string> {
  const hash = createHash('sha256');
  async function* hashed(): AsyncGenerator<Uint8Array> {
    for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
      hash.update(chunk);
      yield chunk;
    }
  }
  await pipeline(hashed, createWriteStream(file));
  return hash.digest('hex');
}
