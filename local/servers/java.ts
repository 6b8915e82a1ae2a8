import { join } from 'node:path';
import { cached } from './cache.js';
import { installFromCondaForge, programOfEnvironment } from './conda.js';
import { findIn, findOnPath, firstWayThatWorks, foldersOnPath, PrerequisiteError, runTool } from './tools.js';

export interface Java {
  command: string;
  /** What `JAVA_HOME` must be for a program to run on this Java. */
  home: string;
}

const howToInstall = (version = 17): string =>
  `Install Java ${version} and Maven with \`apt install openjdk-${version}-jre-headless maven\` or ` +
  `\`brew install openjdk@${version} maven\`, and put them on PATH; JAVA_HOME may name the Java. ` +
  'Or install micromamba, and both are fetched.';

/**
 * A Java of one of these versions: that of `JAVA_HOME`, else the first such on PATH, else conda-forge's.
 * By default those that Cassandra 5.0 starts on.
 */
export function provideJava(versions: readonly number[] = [11, 17]): Promise<Java> {
  const { JAVA_HOME } = process.env;
  const newest = Math.max(...versions);
  const installed = findIn([...(JAVA_HOME ? [join(JAVA_HOME, 'bin')] : []), ...foldersOnPath()], 'java');
  return firstWayThatWorks(
    `A local Cassandra needs Java ${versions.join(' or ')}, and none was found.`,
    [
      ...[...new Set(installed)].map((command) => () => usableJava(command, versions)),
      async () => usableJava(await fetched('java', `openjdk=${newest}`), versions),
    ],
    howToInstall(newest),
  );
}

/** The command of a Maven that runs on `java`: the one on PATH, else conda-forge's. */
export function provideMaven(java: Java): Promise<string> {
  const usable = async (command: string): Promise<string> => {
    await runTool(command, ['--version'], `${command} did not run.`, { env: environmentOf(java) });
    return command;
  };
  const installed = findOnPath('mvn');
  return firstWayThatWorks(
    'A local Cassandra is fetched with Maven, and none was found.',
    [
      ...(installed ? [() => usable(installed)] : []),
      // Its one dependency is a Java, which is here already.
      async () => usable(await fetched('mvn', 'maven=3.9', { dependencies: false })),
    ],
    howToInstall(),
  );
}

export function environmentOf(java: Java): NodeJS.ProcessEnv {
  return { ...process.env, JAVA_HOME: java.home };
}

async function usableJava(command: string, versions: readonly number[]): Promise<Java> {
  const settings = await runTool(
    command,
    ['-XshowSettings:properties', '-version'],
    `${command} did not run.`,
  );
  const version = /^\s*java\.specification\.version = (\S+)/m.exec(settings)?.[1];
  const home = /^\s*java\.home = (.+)/m.exec(settings)?.[1];
  if (!version || !home) throw new PrerequisiteError(`${command} did not tell its version.`);
  if (!versions.includes(Number(version.replace(/^1\./, ''))))
    throw new PrerequisiteError(`${command} is Java ${version}.`);
  return { command, home };
}

async function fetched(program: string, spec: string, options = { dependencies: true }): Promise<string> {
  const name = spec.replace('=', '-');
  const folder = await cached(name, (draft) => installFromCondaForge(spec, join(draft, 'env'), options));
  return programOfEnvironment(join(folder, 'env'), program);
}
