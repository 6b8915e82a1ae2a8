import { join } from 'node:path';
import { cached } from './cache.js';
import { installFromCondaForge, programOfEnvironment } from './conda.js';
import { findIn, findOnPath, firstWayThatWorks, foldersOnPath, PrerequisiteError, runTool } from './tools.js';

export interface Java {
  command: string;
  /** What `JAVA_HOME` must be for a program to run on this Java. */
  home: string;
}

/** Cassandra 5.0 starts on no other. */
const USABLE_VERSIONS = ['11', '17'];
const INSTALL =
  'Install Java 17 and Maven with `apt install openjdk-17-jre-headless maven` or ' +
  '`brew install openjdk@17 maven`, and put them on PATH; JAVA_HOME may name the Java. ' +
  'Or install micromamba, and both are fetched.';

/** A Java that Cassandra runs on: that of `JAVA_HOME`, else the first such on PATH, else conda-forge's. */
export function provideJava(): Promise<Java> {
  const { JAVA_HOME } = process.env;
  const installed = findIn([...(JAVA_HOME ? [join(JAVA_HOME, 'bin')] : []), ...foldersOnPath()], 'java');
  return firstWayThatWorks(
    'A local Cassandra needs Java 11 or 17, and none was found.',
    [
      ...[...new Set(installed)].map((command) => () => usableJava(command)),
      async () => usableJava(await fetched('java', 'openjdk=17')),
    ],
    INSTALL,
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
    INSTALL,
  );
}

export function environmentOf(java: Java): NodeJS.ProcessEnv {
  return { ...process.env, JAVA_HOME: java.home };
}

async function usableJava(command: string): Promise<Java> {
  const settings = await runTool(
    command,
    ['-XshowSettings:properties', '-version'],
    `${command} did not run.`,
  );
  const version = /^\s*java\.specification\.version = (\S+)/m.exec(settings)?.[1];
  const home = /^\s*java\.home = (.+)/m.exec(settings)?.[1];
  if (!version || !home) throw new PrerequisiteError(`${command} did not tell its version.`);
  if (!USABLE_VERSIONS.includes(version)) throw new PrerequisiteError(`${command} is Java ${version}.`);
  return { command, home };
}

async function fetched(program: string, spec: string, options = { dependencies: true }): Promise<string> {
  const name = spec.replace('=', '-');
  const folder = await cached(name, (draft) => installFromCondaForge(spec, join(draft, 'env'), options));
  return programOfEnvironment(join(folder, 'env'), program);
}
