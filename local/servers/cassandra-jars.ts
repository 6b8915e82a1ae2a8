import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.js';
import { environmentOf, provideMaven, type Java } from './java.js';
import { announce, runTool } from './tools.js';

const VERSION = '5.0.9';
// By its full name: for the short one, Maven hides why it cannot reach its repository.
const COPY_JARS = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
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

/** The folder of Cassandra's jars, fetched with Maven the first time. */
export async function cassandraJars(java: Java): Promise<string> {
  const folder = await cached(`cassandra-${VERSION}`, async (draft) => {
    const maven = await provideMaven(java);
    await writeFile(join(draft, 'pom.xml'), POM);
    announce(`Fetching Cassandra ${VERSION} with Maven.`);
    await runTool(
      maven,
      ['-B', '-q', COPY_JARS, '-DincludeScope=runtime'],
      `Maven could not fetch Cassandra ${VERSION}. Check the network and Maven's settings, then try again.`,
      { cwd: draft, env: environmentOf(java) },
    );
  });
  return join(folder, 'target', 'dependency');
}
