import assert from 'node:assert/strict';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test, type TestContext } from 'node:test';
import type { TlsOptions } from 'node:tls';
import { startCassandra } from '../../../local/servers/cassandra.js';
import { makeAuthority, makeCertificate } from '../../../local/servers/certificate.js';
import { startCassandraSimulator } from '../../../local/simulator/cassandra/simulator.js';
import { connect } from '../../../shared/database/connect.js';
import { redact } from '../../../shared/secrets/redact.js';
import { openSqliteStore } from '../../../shared/store/sqlite-store.js';
import { openApp, testJob } from '../../support/app.js';
import { CassandraJudge } from '../../support/cassandra-judge.js';
import { cli, tempFolder, until } from '../../support/cli.js';
import { startKeyVault } from '../../support/key-vault.js';
import { fileOf, mutualTls, openssl, pinOf, pkcs12Of, startFront, startTunnel } from '../../support/tls.js';
import { fill, REPLICATION } from './harness.js';

const PASSPHRASE = 'open sesame & co';
const issuer = await makeAuthority('Shop CA');
const node = await makeCertificate([], { issuer: 'self', commonName: 'node1' });
const ours = await makeCertificate([], { issuer, client: true, commonName: 'ferry' });
const stranger = await makeCertificate([], { client: true, commonName: 'stranger' });

const server = await startCassandra({ heapMb: 512, settings: mutualTls(node, ours.ca) });
const plain = await startTunnel(server.port, { ...ours, ca: node.cert, servername: 'node1' });
const judge = await CassandraJudge.connect(plain.port);
const vault = await startKeyVault({ target: `cassandra://127.0.0.1:${plain.port}` });
after(() => Promise.all([judge.close(), plain.stop(), vault.stop(), server.stop()]));
await judge.run(`CREATE KEYSPACE shop ${REPLICATION}`, 'CREATE TABLE shop.t (id int PRIMARY KEY, v text)');
await fill(judge, 300, (id) => `INSERT INTO shop.t (id, v) VALUES (${id}, 'v${id}')`);

const inline = encodeURIComponent;
const pin = `pin=${pinOf(node)}`;
const client = `cert=${fileOf(ours.cert)}&key=${fileOf(ours.key)}`;
const pinned = `${server.uri}?${pin}`;
const encrypted = (type: 'pkcs8' | 'sec1') =>
  String(
    createPrivateKey(ours.key).export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase: PASSPHRASE }),
  );
const keyLine = ours.key.split('\n')[2]!;

async function opens(source: string) {
  vault.set('source', source);
  vault.secrets.forget('source');
  const credentials = { secrets: vault.secrets, entraToken: () => assert.fail('No token is needed') };
  const { connection } = await connect(testJob({ datasets: [{ from: 'shop.t' }] }), credentials);
  const datasets = await connection.listDatasets((name) => name === 'shop').finally(() => connection.close());
  assert.equal(datasets.length, 1);
}

/** What the user would read. It must hold nothing private, even before redaction. */
async function refused(source: string, expected: RegExp, kind = 'invalid') {
  const error = await opens(source).then(
    () => assert.fail(`It connected, in place of ${expected}`),
    (error) => error,
  );
  assert.match(redact(error.message), expected);
  assert.equal(error.kind, kind, error.message);
  for (const secret of [keyLine, PASSPHRASE, 'hunter2']) assert.ok(!error.message.includes(secret));
  return error.message as string;
}

async function front(t: TestContext, options: TlsOptions, upstream: { port: number } = plain) {
  const started = await startFront({ port: upstream.port }, options);
  t.after(() => started.stop());
  return started;
}

test('a self-signed certificate for node1, reached by address, is accepted by pin or as the ca', async () => {
  const printed = String(
    openssl('x509', '-in', fileOf(node.cert), '-noout', '-fingerprint', '-sha256'),
  ).trim();
  vault.set('node-pfx', pkcs12Of(node).toString('base64'));
  for (const trust of [
    `pin=${pinOf(stranger)},${printed}`,
    `${pin}&servername=node1`,
    `ca=${fileOf(node.cert)}`,
    `ca=${fileOf(new X509Certificate(node.cert).raw, 'cer')}`,
    `ca=${inline(`${ours.ca}\n${node.cert}`)}&servername=node1`,
    'ca=secret:node-pfx',
  ])
    await opens(`${server.uri}?${trust}&${client}`);
});

test('a refusal of that certificate tells its name and its fingerprint', async () => {
  for (const [trust, expected] of [
    ['tls=true', /self-signed, and names node1/],
    ['servername=node1', /self-signed/],
    [`pin=${pinOf(stranger)}`, /matches no pin. It names node1/],
    [`pin=${pinOf(stranger)}&ca=${fileOf(node.cert)}`, /matches no pin/],
    [`${pin}&ca=${fileOf(ours.ca)}`, /self-signed/],
    [`${pin}&servername=node2`, /names node1, not node2/],
    [`ca=${fileOf(node.cert)}&servername=node2`, /names node1, not node2/],
    [
      `ca=${fileOf((await makeCertificate([], { issuer: 'self', commonName: 'node1' })).cert)}`,
      /self-signed/,
    ],
  ] as const)
    assert.ok((await refused(`${server.uri}?${trust}&${client}`, expected)).includes(pin));
});

test('a server name is sent and verified, and each host gets its own', async (t) => {
  const one = await front(t, await makeCertificate(['one.test', 'db.test'], { issuer }));
  const two = await front(t, await makeCertificate(['two.test', '127.0.0.1'], { issuer }));
  const ca = `ca=${fileOf(ours.ca)}`;
  await refused(`${one.uri}?${ca}`, /names one.test, db.test, not 127.0.0.1.*servername=NAME/);
  await refused(`${two.uri}?${ca}&servername=one.test`, /names two.test, 127.0.0.1, not one.test/);
  await refused(`${one.uri}?servername=one.test`, /issuer "CN=Shop CA" is unknown/);
  for (const { seen } of [one, two]) seen.names.clear();
  // The driver takes the hosts in any order.
  await until('both hosts were dialled', async () => {
    await opens(`${one.uri},127.0.0.1:${two.port}?${ca}&servername=one.test,two.test`);
    return one.seen.names.size > 0 && two.seen.names.size > 0;
  });
  assert.deepEqual([[...one.seen.names], [...two.seen.names]], [['one.test'], ['two.test']]);
});

test('a certificate outside its dates is refused, unless it is pinned', async (t) => {
  const old = await makeCertificate(undefined, { issuer: 'self', valid: [-9, -2] });
  const early = await makeCertificate(undefined, { valid: [2, 9] });
  const { uri } = await front(t, old);
  await refused(`${uri}?ca=${fileOf(old.ca)}`, /expired on 20.*Renew it/);
  await refused(`${(await front(t, early)).uri}?ca=${fileOf(early.ca)}`, /not valid until 20.*clock/);
  await opens(`${uri}?pin=${pinOf(old)}`);
});

test('a pin counts for the server’s own certificate only, and the client’s CA vouches for no server', async (t) => {
  const other = await makeCertificate(undefined, { issuer });
  const { uri } = await front(t, { key: other.key, cert: [other.cert, ours.ca, node.cert].join('\n') });
  await refused(`${uri}?${pin}`, /matches no pin/);
  await refused(`${uri}?ca=${fileOf(node.cert)}`, /is unknown/);
  const pfx = `cert=${fileOf(pkcs12Of(ours), 'pfx')}`;
  await refused(`${uri}?ca=${fileOf(stranger.ca)}&${pfx}`, /is unknown/);
  await opens(`${uri}?ca=${fileOf(ours.ca)}&${pfx}`);
});

for (const maxVersion of ['TLSv1.2', 'TLSv1.3'] as const) {
  test(`${maxVersion}: nothing is sent to a refused server, and the password goes with a client certificate`, async (t) => {
    const credentials = { username: 'ann', password: 'hunter2' };
    const upstream = `cassandra://127.0.0.1:${plain.port}`;
    const simulator = await startCassandraSimulator({ upstream, credentials, cosmos: false });
    t.after(() => simulator.stop());
    const { port, seen } = await front(t, { ...node, ca: ours.ca, requestCert: true, maxVersion }, simulator);
    const uri = `cassandra://ann:hunter2@127.0.0.1:${port}`;
    process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0';
    t.after(() => delete process.env.NODE_TLS_REJECT_UNAUTHORIZED);
    for (const trust of ['tls=true', `pin=${pinOf(stranger)}`, `${pin}&servername=node2`])
      await refused(`${uri}?${trust}&${client}`, /is not trusted/);
    await refused(`${uri}?${pin}`, /wants a client certificate.*cert= and key=/, 'sign-in');
    await refused(
      `${uri}?${pin}&cert=${fileOf(stranger.key + stranger.cert)}`,
      /refused the client/,
      'sign-in',
    );
    assert.equal(seen.bytes, '');

    await opens(`${uri}?${pin}&${client}`);
    assert.ok(seen.bytes.includes('hunter2'));
    await refused(`${uri.replace('hunter2', 'wrong')}?${pin}&${client}`, /Check the user name/, 'sign-in');
    await refused(
      `cassandra://127.0.0.1:${port}?${pin}&${client}`,
      /Add a user name and password/,
      'sign-in',
    );
  });
}

test('Cassandra wants a client certificate, or refuses ours', async () => {
  const old = await makeCertificate([], { issuer, client: true, valid: [-9, -2] });
  await refused(pinned, /source at 127.0.0.1:\d+ wants a client certificate/, 'sign-in');
  const theirs = /refused the client certificate of "CN=stranger".*truststore must hold its issuer/;
  await refused(`${pinned}&cert=${fileOf(stranger.key + stranger.cert)}`, theirs, 'sign-in');
  await refused(
    `${pinned}&cert=${fileOf(old.key + old.cert)}`,
    /refused the client.*expired on 20/,
    'sign-in',
  );
});

test('a client certificate comes as files, text or secrets, PEM or PKCS#12, in both forms of the string', async () => {
  vault.set('pem', `${ours.key}${ours.ca}\n${ours.cert}`);
  vault.set('pfx', pkcs12Of(ours).toString('base64'));
  vault.set('flat', encrypted('sec1').replaceAll('\n', ' '));
  vault.set('phrase', PASSPHRASE);
  const locked = fileOf(pkcs12Of(ours, PASSPHRASE), 'p12');
  for (const options of [
    `cert=${inline(ours.cert)}&key=${inline(ours.key)}`,
    `cert=${fileOf(ours.cert)}&key=${fileOf(encrypted('pkcs8'))}&passphrase=${inline(PASSPHRASE)}`,
    `cert=${fileOf(ours.cert)}&key=secret:flat&passphrase=secret:phrase`,
    `cert=${locked}&passphrase=secret:phrase`,
    'cert=secret:pem',
    'cert=secret:pfx',
  ])
    await opens(`${pinned}&${options}`);
  const portal = `HostName=127.0.0.1;Port=${server.port};Pin=${pinOf(node)}`;
  await opens(`${portal};Cert=${locked};Passphrase=${PASSPHRASE}`);
  await opens(`${portal};ServerName=node1;Cert=${ours.cert};Key=secret:pem;`);
});

test('a certificate or key that cannot be used is refused with the cause', async () => {
  const cert = `cert=${fileOf(ours.cert)}`;
  const locked = `cert=${fileOf(pkcs12Of(ours, PASSPHRASE), 'p12')}`;
  vault.set('words', 'hunter2');
  for (const [options, expected] of [
    [cert, /holds no private key. Add key=/],
    [`${cert}&key=${inline(stranger.key)}`, /does not fit the certificate of "CN=ferry"/],
    [`${cert}&key=${inline(ours.key.replace(/\n.*\n/, '\n'))}`, /damaged private key/],
    [`${cert}&key=${keyLine}`, /The key in .* is no file/],
    [`${cert}&key=${fileOf(encrypted('pkcs8'))}`, /The key .* is encrypted. Add passphrase=secret:NAME/],
    [`${cert}&key=${fileOf(encrypted('sec1'))}&passphrase=hunter2`, /does not open with the passphrase/],
    [locked, /The cert .* is encrypted/],
    [`${locked}&passphrase=hunter2`, /does not open with the passphrase/],
    [`cert=${fileOf(pkcs12Of(ours, '', '-legacy'), 'p12')}`, /old cipher.*openssl pkcs12 -legacy/],
    [`ca=${fileOf(pkcs12Of(ours, '', '-nokeys'), 'p12')}`, /without a private key.*-nokeys/],
    [`cert=${inline(ours.key)}`, /holds no certificate/],
    ['cert=/no/such.pem', /The cert \(\/no\/such.pem\) in the source's .* is no file on this machine/],
    ['cert=secret:absent', /The cert in the source's .* "absent" .* does not exist/],
    ['ca=secret:words', /The ca \(the secret "words"\) .* holds no certificate/],
    ['ca=secret:no_name', /letters, digits and hyphens/],
  ] as const)
    await refused(`${pinned}&${options}`, expected);
});

test('TLS against a plain port, the reverse, and a server without a common cipher', async (t) => {
  await refused(`cassandra://127.0.0.1:${plain.port}?tls=true`, /does not speak TLS on that port/);
  await refused(server.uri, /cannot be reached without TLS. Add tls=true/, 'unavailable');
  const odd = await front(t, { ...node, maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-CAMELLIA128-SHA256' });
  await refused(`${odd.uri}?${pin}`, /shares no cipher/);
});

test('a migration over mutual TLS takes up a certificate that is rotated in the vault, and stores no key', async (t) => {
  const next = await makeCertificate([], { client: true, commonName: 'next' });
  const gate = await front(t, { ...node, ca: ours.ca, requestCert: true });
  const strings = {
    source: `${gate.uri}?${pin}&cert=secret:rotated`,
    target: `${pinned}&cert=secret:locked`,
  };
  vault.set('rotated', ours.key + ours.cert);
  vault.set('locked', pkcs12Of(ours, PASSPHRASE).toString('base64'));
  vault.set('from', strings.source);
  vault.set('to', `${strings.target}&passphrase=${inline(PASSPHRASE)}`);
  const folder = tempFolder();
  const store = openSqliteStore(folder);
  const app = await openApp(strings, { secrets: vault.secrets, store });
  t.after(() => app.close().then(() => store.close()));

  const datasets = [{ from: 'shop.t', to: 'rotated.t' }];
  const sides = { source: { secret: 'from' }, target: { secret: 'to' } };
  const running = app.run({ ...sides, datasets, maxRecordsPerSecond: 100, giveUpAfterSeconds: 120 });
  const ended = running.then(({ error }) => assert.fail(`It ended early: ${error?.message}`));
  await Promise.race([ended, until('rows arrive', () => judge.count('rotated.t').catch(() => 0))]);
  gate.server.setSecureContext({ ...node, ca: next.ca });
  gate.cut();
  const isRefused = () => app.logs.some((line) => /refused the client cert/.test(line));
  await Promise.race([ended, until('the old one is refused', isRefused)]);
  vault.set('rotated', pkcs12Of(next).toString('base64'));

  const report = await running;
  assert.equal(report.proof?.verdict, 'identical', JSON.stringify(report.error ?? report.proof));
  await judge.assertIdentical('shop.t', 'rotated.t');
  const stored = readdirSync(folder).map((file) => readFileSync(join(folder, file), 'latin1'));
  const written = [...stored, ...app.logs, JSON.stringify(report)].join();
  assert.ok(stored.join().includes('rotated'));
  for (const secret of [keyLine, PASSPHRASE, inline(PASSPHRASE), 'secret:'])
    assert.ok(!written.includes(secret));
});

test('strings given with --from and --to may name secrets of the environment', async () => {
  const uri = `${server.uri}?ca=secret:node&cert=secret:my-cert`;
  const env = { RANGEFERRY_SECRET_NODE: node.cert, RANGEFERRY_SECRET_MY_CERT: ours.key + ours.cert };
  const args = ['plan', '--from', uri, '--to', uri, '--include', 'shop.t'];
  const { all } = await cli(args, env);
  // It has reached both sides, to see that they are one.
  assert.match(all, /it is the source itself/);
  assert.ok(!all.includes(keyLine));
});
