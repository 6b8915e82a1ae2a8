// MongoDB's histories: a cluster for each lane, and one plain mongod as the target of all.
import { MongoClient } from 'mongodb';
import { startMongod } from '../../../local/servers/mongod.js';
import type { MongoVersion } from '../../../local/servers/mongod-binary.js';
import type { Kind } from '../kind.js';
import { Cluster } from './cluster.js';
import { MongoDatabases } from './databases.js';
import { historiesOn } from './draw.js';
import { type Change, CHECKS, describe, type Setting, TOPOLOGIES, type Topology } from './history.js';

export const mongo: Kind<Setting, Change> = {
  name: 'mongo',
  title: 'MongoDB',
  checks: CHECKS,
  topologies: TOPOLOGIES,
  // Seeds take turns, so that any run of them is spread evenly.
  topologyOf: (seed) => TOPOLOGIES[seed % TOPOLOGIES.length],
  historiesOn,
  describe,
  async start(version?: MongoVersion) {
    const server = await startMongod({ version });
    const target = { uri: server.uri, client: await MongoClient.connect(server.uri) };
    return {
      async startSource(topology: Topology) {
        const cluster = await Cluster.start(topology, { version });
        return {
          databasesFor: (setting) => new MongoDatabases(cluster, target, setting),
          stop: () => cluster.stop(),
        };
      },
      async stop() {
        await target.client.close();
        await server.stop();
      },
    };
  },
};
