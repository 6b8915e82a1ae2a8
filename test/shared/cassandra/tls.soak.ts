// What needs a Cassandra of its own, beside the one in tls.test.ts.
import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { startCassandra } from '../../../local/servers/cassandra.js';
import { startRing } from '../../../local/servers/cassandra-ring.js';
import { makeAuthority, makeCertificate, type Certificate } from '../../../local/servers/certificate.js';
import { migrate } from '../../support/app.js';
import { CassandraJudge } from '../../support/cassandra-judge.js';
import { until } from '../../support/cli.js';
import { fileOf, mutualTls, pinOf, startFront } from '../../support/tls.js';
import { connect, fill } from './harness.js';

const issuer = await makeAuthority();
const node = await makeCertificate([], { issuer: 'self', commonName: 'node1' });
const ours = await makeCertificate(['spiffe://shop/ferry'], { issuer, client: true });
const cert = ({ key, cert }: Certificate) => `cert=${fileOf(key + cert)}`;
const opens = async (uri: string) => (await connect(uri, uri)).close();

async function start(t: TestContext, settings: Record<string, unknown>) {
  const server = await startCassandra({ heapMb: 512, settings });
  t.after(() => server.stop());
  return { port: server.port, uri: `${server.uri}?pin=${pinOf(node)}` };
}

test('a Cassandra that has only TLS 1.2 wants a client certificate, or refuses ours', async (t) => {
  const { client_encryption_options: options } = mutualTls(node, ours.ca);
  const only = { ...options, protocol: 'TLSv1.2', accepted_protocols: ['TLSv1.2'] };
  const { uri } = await start(t, { client_encryption_options: only });
  const stranger = await makeCertificate([], { client: true });
  await assert.rejects(opens(uri), /wants a client certificate/);
  await assert.rejects(opens(`${uri}&${cert(stranger)}`), /refused the client certificate/);
  await opens(`${uri}&${cert(ours)}`);
});

test('where Cassandra signs in by the certificate, no password is needed', async (t) => {
  const { client_encryption_options: options } = mutualTls(node, ours.ca);
  const { uri, port } = await start(t, {
    client_encryption_options: { ...options, optional: true },
    authenticator: {
      class_name: 'org.apache.cassandra.auth.MutualTlsWithPasswordFallbackAuthenticator',
      parameters: { validator_class_name: 'org.apache.cassandra.auth.SpiffeCertificateValidator' },
    },
  });
  const credentials = { username: 'cassandra', password: 'cassandra' };
  const signIn = () => CassandraJudge.connect(port, { credentials }).catch(() => undefined);
  const judge = (await until('the superuser exists', signIn))!;
  t.after(() => judge.close());
  await judge.run(
    'CREATE ROLE ferry WITH LOGIN = true',
    "ADD IDENTITY 'spiffe://shop/ferry' TO ROLE 'ferry'",
  );

  await opens(`${uri}&${cert(ours)}`);
  const unknown = cert(await makeCertificate(['spiffe://shop/other'], { issuer, client: true }));
  for (const text of [uri, uri.replace('//', '//cassandra:cassandra@')])
    await assert.rejects(opens(`${text}&${unknown}`), { kind: 'sign-in', message: /ADD IDENTITY/ });
});

test('a ring whose nodes each have their own certificate is copied by names, and by pins', async (t) => {
  const ring = await startRing();
  t.after(() => ring.stop());
  const hosts = ring.nodes.map(({ host }) => host);
  const names = hosts.map((_, at) => `node${at}.test`);
  const certificates = await Promise.all(names.map((name) => makeCertificate([name], { issuer })));
  const fronts: Awaited<ReturnType<typeof startFront>>[] = [];
  t.after(() => fronts.forEach((front) => front.stop()));
  for (const [at, host] of hosts.entries())
    fronts.push(await startFront({ host, port: ring.port }, certificates[at]!, fronts[0]?.port));

  const judge = await CassandraJudge.connect(ring.port, { host: hosts[0], consistency: 'ALL' });
  t.after(() => judge.close());
  const replication = "WITH replication = {'class': 'NetworkTopologyStrategy', 'west': 3}";
  await judge.run(`CREATE KEYSPACE shop ${replication}`, 'CREATE TABLE shop.t (id int PRIMARY KEY, v text)');
  await ring.whole();
  await fill(judge, 300, (id) => `INSERT INTO shop.t (id, v) VALUES (${id}, 'v${id}')`);

  const { port } = fronts[0]!;
  const byNames = `cassandra://${hosts.join()}:${port}?ca=${fileOf(ours.ca)}&servername=${names.join()}`;
  const byPins = `cassandra://${hosts[0]}:${port}?pin=${certificates.map(pinOf).join()}`;
  const { report } = await migrate(
    { source: byNames, target: byPins },
    { datasets: [{ from: 'shop.t', to: 'shop.u' }] },
  );
  assert.equal(report.proof?.verdict, 'identical', JSON.stringify(report.error ?? report.proof));
  await judge.assertIdentical('shop.t', 'shop.u');
  // A pin sends no name.
  for (const [at, { seen }] of fronts.entries()) assert.deepEqual(seen.names, new Set([names[at], false]));

  fronts[2]!.seen.bytes = '';
  await opens(byPins.replace(`,${pinOf(certificates[2]!)}`, ''));
  assert.equal(fronts[2]!.seen.bytes, '', 'A node without a pin gets nothing');
});
