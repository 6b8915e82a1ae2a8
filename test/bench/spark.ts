import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from '../../local/servers/cache.js';
import { runTool } from '../../local/servers/tools.js';
import { contestant, timed } from './processes.js';

const CONNECTORS = {
  mongo: ['org.mongodb.spark', 'mongo-spark-connector_2.12', '3.0.1'],
  cassandra: ['com.datastax.spark', 'spark-cassandra-connector-assembly_2.12', '3.5.1'],
};

/** Installs Spark and a connector into the cache, and gives the function that runs its recipe. */
export async function spark(kind: keyof typeof CONNECTORS) {
  const python = await cached('pyspark-3.5.6', (folder) =>
    runTool(
      'python3',
      ['-m', 'pip', 'install', '-q', '--target', folder, 'pyspark==3.5.6'],
      'pip could not install Spark.',
    ),
  );
  const [group, artifact, version] = CONNECTORS[kind];
  const jars = await cached(`${artifact}-${version}`, async (folder) => {
    const name = (g: string, a: string, v: string) =>
      `<groupId>${g}</groupId><artifactId>${a}</artifactId><version>${v}</version>`;
    const dependencies = `<dependencies><dependency>${name(group, artifact, version)}</dependency></dependencies>`;
    const pom = join(folder, 'pom.xml');
    await writeFile(
      pom,
      `<project><modelVersion>4.0.0</modelVersion>${name('bench', 'spark', '1')}${dependencies}</project>`,
    );
    const only = kind === 'mongo' ? '-DexcludeGroupIds=org.scala-lang' : '-DexcludeTransitive=true';
    const args = ['-B', '-q', '-f', pom, 'dependency:copy-dependencies', '-DincludeScope=runtime', only];
    await runTool('mvn', args, `Maven could not fetch ${artifact}.`);
  });
  const env = { PYTHONPATH: python, SPARK_LOCAL_IP: '127.0.0.1' };
  return (...where: string[]) =>
    timed('python3', [contestant('spark.py'), kind, join(jars, 'target/dependency'), ...where], env);
}
