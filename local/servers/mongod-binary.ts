import { realpathSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { cached } from './cache.js';
import { installFromCondaForge, programOfEnvironment } from './conda.js';
import { downloadMongo } from './mongo-download.js';
import { RELEASES, type MongoVersion } from './mongo-releases.js';
import { findIn, findOnPath, firstWayThatWorks, PrerequisiteError, runTool } from './tools.js';

export type { MongoVersion };

export interface MongoPrograms {
  mongod: string;
  /** Of the same release as `mongod`. */
  mongos: string;
}

const DEFAULT_VERSION = '7.0';

/** The path of a mongod. The one on PATH is taken only if no version is asked for. */
export async function provideMongod(version?: MongoVersion): Promise<string> {
  return installedMongod(version) ?? (await fetched(version)).mongod;
}

/** As `provideMongod`, but one on PATH must have a mongos beside it. */
export async function provideMongodAndMongos(version?: MongoVersion): Promise<MongoPrograms> {
  const mongod = installedMongod(version);
  const [mongos] = mongod ? findIn([dirname(realpathSync(mongod))], 'mongos') : [];
  return mongod && mongos ? { mongod, mongos } : fetched(version);
}

function askedVersion(version: MongoVersion | undefined): MongoVersion | undefined {
  const asked = version ?? process.env.RANGEFERRY_TEST_MONGO_VERSION;
  if (!asked) return undefined;
  if (Object.hasOwn(RELEASES, asked)) return asked as MongoVersion;
  const setting = version ? 'The version' : 'RANGEFERRY_TEST_MONGO_VERSION';
  throw new PrerequisiteError(`${setting} must be one of ${Object.keys(RELEASES).join(', ')}, not ${asked}.`);
}

function installedMongod(version: MongoVersion | undefined): string | undefined {
  return askedVersion(version) ? undefined : findOnPath('mongod');
}

async function fetched(wanted: MongoVersion | undefined): Promise<MongoPrograms> {
  const asked = askedVersion(wanted);
  const version = asked ?? DEFAULT_VERSION;
  const release = RELEASES[version];
  const folder = await cached(`mongod-${release}`, (draft) => {
    const prefix = join(draft, 'env');
    // Debian has no MongoDB package. conda-forge's brings its libraries along, so it runs on any Linux.
    const fromConda = (): Promise<void> => installFromCondaForge(`mongodb=${release}`, prefix);
    const fromMongoDb = (): Promise<void> => downloadMongo(version, prefix);
    const installs = process.platform === 'win32' ? [fromMongoDb] : [fromConda, fromMongoDb];
    return firstWayThatWorks(
      `mongod ${release} could not be fetched.`,
      installs.map((install) => () => installAndTry(install, prefix)),
      'Check the network, install micromamba, or set RANGEFERRY_MONGODB_MIRROR to a mirror of the download site.' +
        (asked ? '' : ' Or install MongoDB Community Server, and put mongod and mongos on PATH.'),
    );
  });
  return programsOf(join(folder, 'env'));
}

/** A build can lack a library of the system. It must not be kept then. */
async function installAndTry(install: () => Promise<void>, prefix: string): Promise<void> {
  await rm(prefix, { recursive: true, force: true });
  await install();
  await runTool(programsOf(prefix).mongod, ['--version'], 'The mongod that was fetched does not run here.');
}

function programsOf(prefix: string): MongoPrograms {
  return { mongod: programOfEnvironment(prefix, 'mongod'), mongos: programOfEnvironment(prefix, 'mongos') };
}
