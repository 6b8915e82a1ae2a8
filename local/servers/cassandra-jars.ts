import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.js';
import { runTool } from './tools.js';

const VERSION = '5.0.9';
const POM = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>rangeferry</groupId>
  <artifactId>local-cassandra</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.cassandra</groupId>
      <artifactId>cassandra-all</artifactId>
      <version>${VERSION}</version>
    </dependency>
  </dependencies>
</project>
`;
const INSTALL =
  'A local Cassandra needs Java 17 and Maven on PATH. Install them with ' +
  '`apt install openjdk-17-jre-headless maven` or `brew install openjdk@17 maven`.';

/** The folder of Cassandra's jars, fetched with Maven the first time. */
export async function cassandraJars(): Promise<string> {
  await runTool('java', ['-version'], `Java did not run. ${INSTALL}`);
  const folder = await cached(`cassandra-${VERSION}`, async (draft) => {
    const pom = join(draft, 'pom.xml');
    await writeFile(pom, POM);
    await runTool('mvn', ['--version'], `Maven did not run. ${INSTALL}`);
    await runTool(
      'mvn',
      ['-B', '-q', '-f', pom, 'dependency:copy-dependencies', '-DincludeScope=runtime'],
      `Maven could not fetch Cassandra ${VERSION}. Check the network and Maven's settings, then try again.`,
    );
  });
  return join(folder, 'target', 'dependency');
}
