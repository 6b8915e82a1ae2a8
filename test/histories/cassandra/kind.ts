// Cassandra's histories. The target is one node of 5.0, which is also the source unless that is older or a ring.
import { type CassandraVersion, startCassandra } from '../../../local/servers/cassandra.js';
import { testCassandra } from '../../support/cassandra.js';
import { CHECKS } from '../history.js';
import type { Kind } from '../kind.js';
import { CassandraDatabases } from './databases.js';
import { historiesOn } from './draw.js';
import { type Change, describe, type Setting, TOPOLOGIES } from './history.js';
import { RingServer, singleNode } from './servers.js';

/** A ring plays one history at a time, and takes long to notice that a node is out or back. */
const RING_EVERY = 12;

export const cassandra: Kind<Setting, Change> = {
  name: 'cassandra',
  title: 'Cassandra',
  checks: CHECKS,
  topologies: TOPOLOGIES,
  heavy: 'ring',
  topologyOf: (seed) => (seed % RING_EVERY === 0 ? 'ring' : 'one node'),
  historiesOn,
  describe,
  async start(version: CassandraVersion = '5.0') {
    const target = await singleNode(await testCassandra());
    const node = version === '5.0' ? target : await singleNode(await startCassandra({ version }), version);
    return {
      async startSource(topology) {
        const ring = topology === 'ring' ? await RingServer.start(version) : undefined;
        return {
          databasesFor: (setting) => new CassandraDatabases(ring ?? node, target, setting),
          stop: async () => ring?.stop(),
        };
      },
      async stop() {
        for (const server of new Set([node, target])) await server.stop();
      },
    };
  },
};
