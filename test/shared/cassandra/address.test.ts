import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseAddress } from '../../../shared/cassandra/address.js';
import { Refusal } from '../../../shared/errors.js';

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
  ['cassandra://me:hunter2@db?ssl=true', /options are dc, tls and ca/],
  ['cassandra://me:hunter2@db?tls=yes', /true or false/],
  ['cassandra://me:hunter2@db?dc=', /without a value/],
  ['cassandra://me:hunter2@db?tls=false&ca=x', /turns tls off/],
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
