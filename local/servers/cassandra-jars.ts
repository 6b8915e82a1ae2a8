import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.js';
import { environmentOf, provideJava, provideMaven, type Java } from './java.js';
import { announce, runTool } from './tools.js';

export type CassandraVersion = '3.11' | '4.1' | '5.0';

const RELEASES: Record<CassandraVersion, { release: string; javas: number[] }> = {
  '3.11': { release: '3.11.19', javas: [8] },
  '4.1': { release: '4.1.9', javas: [8, 11] },
  '5.0': { release: '5.0.9', javas: [11, 17] },
};
// By its full name: for the short one, Maven hides why it cannot reach its repository.
const COPY_JARS = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
const pom = (release: string): string => `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>rangeferry</groupId>
  <artifactId>local-cassandra</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.cassandra</groupId>
      <artifactId>cassandra-all</artifactId>
      <version>${release}</version>
    </dependency>
  </dependencies>
</project>
`;

export interface CassandraProgram {
  version: CassandraVersion;
  java: Java;
  /** A folder. */
  jars: string;
}

/** Cassandra's jars, fetched with Maven the first time, and a Java that they run on. */
export async function provideCassandra(version: CassandraVersion = '5.0'): Promise<CassandraProgram> {
  const { release, javas } = RELEASES[version];
  const java = await provideJava(javas);
  const folder = await cached(`cassandra-${release}`, async (draft) => {
    // Not the old Java that was fetched for an old Cassandra: it lacks the machine's trusted certificates.
    const recent = await provideJava();
    const maven = await provideMaven(recent);
    await writeFile(join(draft, 'pom.xml'), pom(release));
    announce(`Fetching Cassandra ${release} with Maven.`);
    await runTool(
      maven,
      ['-B', '-q', COPY_JARS, '-DincludeScope=runtime'],
      `Maven could not fetch Cassandra ${release}. Check the network and Maven's settings, then try again.`,
      { cwd: draft, env: environmentOf(recent) },
    );
  });
  return { version, java, jars: join(folder, 'target', 'dependency') };
}
