import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startMongoSimulator } from '../../../local/simulator/mongo/simulator.js';
import { parseAddress } from '../../../shared/mongo/address.js';
import { Server } from '../../../shared/mongo/server.js';
import { testServers } from '../../support/mongod.js';

test('a closed server keeps no connection, not even one that was opening for a charged request', async (t) => {
  const servers = await testServers();
  const simulator = await startMongoSimulator({ upstream: servers.target });
  t.after(() => simulator.stop().then(() => servers.stop()));
  const server = await Server.open('target', parseAddress(simulator.uri, 'target'));
  // Ends whatever the first close has missed, which would keep this process alive.
  t.after(() => server.close());
  const charged = () => server.exchange('admin', {}, (send) => send({ ping: 1 }));

  const opening = Promise.allSettled([charged()]);
  await server.close();
  const answers = [...(await opening), ...(await Promise.allSettled([charged()]))];
  assert.deepEqual(
    answers.map(({ status }) => status),
    ['rejected', 'rejected'],
  );
});
