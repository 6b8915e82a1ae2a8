import type { LinuxRelease } from './linux-release.js';
import { PrerequisiteError } from './tools.js';

export type MongoVersion = '4.2' | '7.0' | '8.0';

/** Each must be published both by MongoDB and by conda-forge. */
export const RELEASES: Record<MongoVersion, string> = { '4.2': '4.2.15', '7.0': '7.0.34', '8.0': '8.0.23' };

export interface Machine {
  platform: NodeJS.Platform;
  arch: string;
  linux: LinuxRelease;
}

type Family = 'ubuntu' | 'debian' | 'rhel' | 'amazon' | 'suse';

/** The names of MongoDB's builds for Linux, by the first version of the distribution that each is for. */
const LINUX_BUILDS: Record<MongoVersion, Record<Family, Record<number, string>>> = {
  '4.2': {
    ubuntu: { 18: 'ubuntu1804' },
    debian: { 10: 'debian10' },
    rhel: { 7: 'rhel70', 8: 'rhel80' },
    amazon: { 2: 'amazon2' },
    suse: { 15: 'suse15' },
  },
  '7.0': {
    ubuntu: { 20: 'ubuntu2004', 22: 'ubuntu2204' },
    debian: { 11: 'debian11', 12: 'debian12' },
    rhel: { 7: 'rhel70', 8: 'rhel8', 9: 'rhel90' },
    amazon: { 2: 'amazon2', 2023: 'amazon2023' },
    suse: { 15: 'suse15' },
  },
  '8.0': {
    ubuntu: { 20: 'ubuntu2004', 22: 'ubuntu2204', 24: 'ubuntu2404' },
    debian: { 12: 'debian12' },
    rhel: { 8: 'rhel8', 9: 'rhel93' },
    amazon: { 2023: 'amazon2023' },
    suse: { 15: 'suse15' },
  },
};
const FAMILIES_ON_ARM: Record<MongoVersion, Family[]> = {
  '4.2': ['ubuntu'],
  '7.0': ['ubuntu', 'rhel', 'amazon'],
  '8.0': ['ubuntu', 'rhel', 'amazon'],
};
/** Stands in where MongoDB has no build: its libraries are old enough for any current distribution. */
const COMMON_LINUX = { family: 'ubuntu', since: 22 } as const;

/** Where MongoDB's download site has `version` for `machine`, relative to the site's root. */
export function archivePath(version: MongoVersion, machine: Machine): string {
  const { platform, arch } = machine;
  const release = RELEASES[version];
  const arm = arch === 'arm64';
  if (arm || arch === 'x64') {
    // Windows and macOS on Arm also run what was built for x86.
    if (platform === 'win32') {
      const build =
        version === '4.2' ? 'win32/mongodb-win32-x86_64-2012plus' : 'windows/mongodb-windows-x86_64';
      return `${build}-${release}.zip`;
    }
    if (platform === 'darwin') {
      return `osx/mongodb-macos-${arm && version !== '4.2' ? 'arm64' : 'x86_64'}-${release}.tgz`;
    }
    const build = platform === 'linux' && linuxBuild(version, machine.linux, arm);
    if (build) return `linux/mongodb-linux-${arm ? 'aarch64' : 'x86_64'}-${build}-${release}.tgz`;
  }
  const system = platform === 'linux' ? `this release of ${machine.linux.id || 'Linux'}` : platform;
  throw new PrerequisiteError(`MongoDB publishes no ${release} for ${system} on ${arch}.`);
}

function linuxBuild(version: MongoVersion, linux: LinuxRelease, arm: boolean): string | undefined {
  // Every build needs glibc.
  if (linux.id === 'alpine') return undefined;
  const own = familyOf(linux);
  const { family, since } =
    own && (!arm || FAMILIES_ON_ARM[version].includes(own.family)) ? own : COMMON_LINUX;
  return Object.entries(LINUX_BUILDS[version][family]).findLast(([first]) => Number(first) <= since)?.[1];
}

/** Undefined also for derivatives such as Mint, whose version numbers are their own. */
function familyOf({ id, like, version }: LinuxRelease): { family: Family; since: number } | undefined {
  if (id === 'ubuntu' || id === 'debian') return { family: id, since: version };
  if (id === 'amzn') return { family: 'amazon', since: version };
  if (id === 'fedora') return { family: 'rhel', since: 9 };
  if (id === 'sles' || id === 'opensuse-leap') return { family: 'suse', since: version };
  if (id === 'rhel' || id === 'ol' || like.includes('rhel')) return { family: 'rhel', since: version };
  return undefined;
}
