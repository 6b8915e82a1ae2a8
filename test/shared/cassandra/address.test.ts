import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseAddress } from '../../../shared/cassandra/address.js';
import { Refusal } from '../../../shared/errors.js';
import { redact } from '../../../shared/secrets/redact.js';

const parse = (text: string) => parseAddress(text, 'source');

test('a port after the last host applies to those without one', () => {
  const address = parse('cassandra://a,B:9000,[::1],d:9142/?dc=West%20US');
  assert.deepEqual(address.hosts, ['a:9142', 'b:9000', '[::1]:9142', 'd:9142']);
  assert.deepEqual(address.names, ['a', 'b', '::1', 'd']);
  assert.deepEqual([address.dataCenter, address.tls, address.credentials], ['West US', false, undefined]);
  assert.deepEqual(parse('cassandra://a').hosts, ['a:9042']);
});

test('a password is taken encoded or pasted raw, and both spellings are secret', () => {
  const password = 'p@ss:w/o?r#d%';
  for (const spelling of [password, encodeURIComponent(password)]) {
    const address = parse(`cassandra://me:${spelling}@db:9042?dc=one`);
    assert.deepEqual(address.credentials, { username: 'me', password });
    assert.deepEqual(address.hosts, ['db:9042']);
    assert.ok(address.secrets.includes(password) && address.secrets.includes(spelling));
  }
});

test("the portal's string keeps the = signs of its key, and port 10350 turns TLS on", () => {
  const address = parse(' HostName=shop.example;Username=shop;Password=a+b/c==;Port=10350; ');
  assert.deepEqual(address.hosts, ['shop.example:10350']);
  assert.deepEqual([address.credentials, address.tls], [{ username: 'shop', password: 'a+b/c==' }, true]);
  assert.equal(parse('cassandra://db:10350').tls, true);
  assert.equal(parse('cassandra://db:10350?tls=false').tls, false);
  assert.equal(parse('cassandra://db?ca=/etc/ca.pem').tls, true);
});

for (const [text, problem] of [
  ['cassandra://me:hunter2@', /malformed host/],
  ['cassandra://me:hunter2', /port that is not a number/],
  ['cassandra://me:hunter2@db:70000', /port that is not a number/],
  ['cassandra://me:hunter2@db,,other', /malformed host/],
  ['cassandra://me:hunter2@db/shop', /name the keyspace in --include/],
  ['cassandra://me:hunter2@db?ssl=true', /options are dc, hosts, tls, servername, pin, ca/],
  ['cassandra://me:hunter2@db?tls=yes', /true or false/],
  ['cassandra://me:hunter2@db?dc=', /without a value/],
  ['cassandra://me:hunter2@db?tls=false&ca=x', /turns tls off/],
  ['cassandra://me:hunter2@db?tls=false&cert=x', /turns tls off/],
  ['cassandra://me:hunter2@db?pin=AB:CD', /SHA-256 fingerprints/],
  ['cassandra://me:hunter2@db?servername=a:9042', /host names without ports/],
  ['cassandra://db?key=hunter2', /a key but no cert/],
  ['cassandra://db?passphrase=hunter2', /a passphrase but no cert/],
  ['cassandra://me:hunter2@db?cert=me@corp.pem', /two ways/],
  ['cassandra://db:9042/?servername=a&cert=b&passphrase=hunter2@home', /two ways/],
  ['cassandra://me:hunter2@db?hosts=listed&ca=me@corp.pem', /two ways/],
  ['cassandra://hunter2@db', /both a user name and a password/],
  ['Username=me;Password=hunter2', /must look like/],
  ['HostName=db;Username=me;Password=a;hunter2', /unknown option/],
] as const) {
  test(`${text} is refused without being repeated`, () => {
    assert.throws(
      () => parse(text),
      (error: Error) =>
        error instanceof Refusal &&
        error.message.startsWith("The source's connection string") &&
        problem.test(error.message) &&
        !error.message.includes('hunter2'),
    );
  });
}

const PIN = Array.from({ length: 32 }, (_, at) => (0xa0 + at).toString(16).toUpperCase()).join(':');

test('a pin is read as openssl and keytool print it, and several add up', () => {
  const spellings = [
    PIN.replaceAll(':', '').toLowerCase(),
    `sha256 Fingerprint=${PIN}`,
    `SHA256: ${PIN}`,
    `Certificate fingerprint (SHA-256): ${PIN}`,
  ];
  for (const text of [
    `cassandra://db?pin=${spellings.join('&pin=')}`,
    `HostName=db;Pin=${spellings.join(', ')}`,
  ])
    assert.deepEqual([parse(text).pins, parse(text).tls], [spellings.map(() => PIN), true]);
});

test('a pasted password may hold what looks like a TLS option', () => {
  for (const password of [
    'a?cert=b',
    'p@ss?key=1',
    '12?pin=3',
    'x@y?servername=z',
    'a?hosts=b',
    'a?key=1&cert=2',
  ]) {
    const { credentials, hosts, tls } = parse(`cassandra://me:${password}@db?dc=one`);
    assert.deepEqual([credentials?.password, hosts, tls], [password, ['db:9042'], false]);
  }
});

test('keys and passphrases in the string are secret in both spellings, but paths and names are not', () => {
  const key = '-----BEGIN PRIVATE KEY-----\nhunter2\n-----END PRIVATE KEY-----';
  const [encoded, phrase] = [encodeURIComponent(key), 'a%20phrase'];
  const { secrets } = parse(`cassandra://db?cert=me.pem&key=${encoded}&passphrase=${phrase}`);
  assert.deepEqual(secrets, [key, encoded, 'a phrase', phrase]);
  assert.deepEqual(parse('cassandra://db?cert=secret:me&passphrase=secret:phrase').secrets, []);
  // Text that was never parsed, such as a mistyped argument.
  for (const text of [
    key,
    `db?key=${encoded}`,
    'db;Passphrase=a hunter2',
    `db?cert=MII${'hunter2'.repeat(20)}`,
  ])
    assert.doesNotMatch(redact(text), /hunter2/);
});
