import { join } from 'node:path';
import { cached } from './cache.js';
import { findOnPath, PrerequisiteError, runTool } from './tools.js';

// Debian has no MongoDB package; conda-forge builds one from the source.
const VERSION = '7.0.34';
const INSTALLERS = ['micromamba', 'mamba', 'conda'];
const INSTALL = 'install MongoDB Community Server and put mongod on PATH';

/** The path of a mongod: the one on PATH, else a cached download. */
export async function mongodBinary(): Promise<string> {
  return findOnPath('mongod') ?? join(await cached(`mongod-${VERSION}`, download), 'env', 'bin', 'mongod');
}

async function download(folder: string): Promise<void> {
  if (process.platform === 'win32') {
    throw new PrerequisiteError(`mongod was not found, and is not fetched on Windows: ${INSTALL}.`);
  }
  const installer = INSTALLERS.map(findOnPath).find(Boolean);
  if (!installer) {
    throw new PrerequisiteError(
      `mongod was not found, and fetching it needs micromamba, mamba or conda: install one, or ${INSTALL}.`,
    );
  }
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  await runTool(
    installer,
    ['create', '--yes', '--quiet', '--prefix', join(folder, 'env'), ...channel, `mongodb=${VERSION}`],
    `mongod ${VERSION} could not be fetched from conda-forge: check the network, or ${INSTALL}.`,
  );
}
