import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { cached } from './cache.js';
import { findOnPath, PrerequisiteError, runTool } from './tools.js';

export type MongoVersion = '4.2' | '7.0' | '8.0';

// Debian has no MongoDB package; conda-forge builds one from the source.
const RELEASES: Record<string, string> = { '4.2': '4.2.15', '7.0': '7.0.34', '8.0': '8.0.23' };
const INSTALLERS = ['micromamba', 'mamba', 'conda'];
const INSTALL = 'install MongoDB Community Server and put mongod on PATH';

export async function mongoPrograms(
  version: MongoVersion | undefined,
  { router = false } = {},
): Promise<{ mongod: string; mongos: string }> {
  const asked = version ?? process.env.RANGEFERRY_TEST_MONGO_VERSION;
  const mongod = asked ? undefined : findOnPath('mongod');
  if (mongod) {
    const mongos = join(dirname(realpathSync(mongod)), 'mongos');
    if (!router || existsSync(mongos)) return { mongod, mongos };
  }
  const release = RELEASES[asked || '7.0'];
  if (!release) throw new PrerequisiteError(`MongoDB ${asked} is not offered: choose 4.2, 7.0 or 8.0.`);
  const bin = join(await cached(`mongod-${release}`, (folder) => download(release, folder)), 'env', 'bin');
  return { mongod: join(bin, 'mongod'), mongos: join(bin, 'mongos') };
}

async function download(release: string, folder: string): Promise<void> {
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
    ['create', '--yes', '--quiet', '--prefix', join(folder, 'env'), ...channel, `mongodb=${release}`],
    `mongod ${release} could not be fetched from conda-forge: check the network, or ${INSTALL}.`,
  );
}
