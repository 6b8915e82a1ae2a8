// What test files need of the machine, read from their source.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import type { MongoVersion } from '../../local/servers/mongo-releases.js';

const RELATIVE_IMPORT = /(?:from |import\(?\s*)'(\.[^']*)\.js'/g;
const NAMED_VERSION = /start(?:Mongod|ReplicaSet|ShardedCluster)\([^)]*?version: '(\d\.\d)'/g;

export function needsOf(files: string[], testFolder: string) {
  const all = reach(files, testFolder);
  // Some helpers serve both databases, so importing one proves no need of Cassandra.
  const namingCassandra = files.filter((file) =>
    /cassandra/i.test(relative(testFolder, file) + readFileSync(file, 'utf8')),
  );
  return {
    browser: all.imports('support/browser-launch'),
    cassandra: reach(namingCassandra, testFolder).imports('local/servers/cassandra'),
    azurite: all.imports('local/servers/azurite'),
    mongos: all.imports('local/servers/mongo-cluster'),
    mongoVersions: [
      ...new Set([...all.source.matchAll(NAMED_VERSION)].map((match) => match[1] as MongoVersion)),
    ],
  };
}

/** Follows the imports of `files` as far as they stay inside `testFolder`. */
function reach(files: string[], testFolder: string) {
  const modules = new Set(files);
  let source = '';
  for (const file of modules) {
    if (!file.startsWith(testFolder) || !existsSync(file)) continue;
    const text = readFileSync(file, 'utf8');
    source += text;
    for (const [, path] of text.matchAll(RELATIVE_IMPORT)) modules.add(join(dirname(file), `${path}.ts`));
  }
  return {
    source,
    imports: (path: string) => [...modules].some((file) => file.endsWith(join(sep, `${path}.ts`))),
  };
}
