import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MongoClient } from 'mongodb';
import { parseAddress as parseCassandra } from '../../shared/cassandra/address.js';
import { parseAddress as parseMongo } from '../../shared/mongo/address.js';
import { damagedText, forSeeds, unlessRefused } from './fuzz.js';

// Nothing here connects: a MongoClient is made only to see what it reads from a string.

const REFUSED = /^Refusal: .*connection string/;
const MARK = 'hunter2';
const PIECES = [...'@:/?#[]%&=;,+$ \\"\'\n\0é注🛒a1', '%41', '%zz', '%00', '?dc=', '27017', '99', '://'];
const credentialsOf = (uri: string) => new MongoClient(uri).options.credentials;

const KINDS = [
  {
    parse: parseMongo,
    around: (password: string) => `mongodb://ann:${password}@127.0.0.1:1,[::1]:2/db?appName=@shop@`,
    sent: (text: string) => credentialsOf(parseMongo(text, 'source').uri)?.password,
  },
  {
    parse: parseCassandra,
    around: (password: string) => `cassandra://ann:${password}@127.0.0.1:1,[::1]:2?dc=one`,
    sent: (text: string) => parseCassandra(text, 'source').credentials?.password,
  },
];

/** Such a password cannot be told from an encoded one, and is read as the URL standard says. */
const looksEncoded = (password: string) => /%[\da-f]{2}/i.test(password) && !/[@:/?#[\]]/.test(password);

for (const { parse, around, sent } of KINDS) {
  const [scheme] = around('').split(':');

  test(`${scheme}: an encoded password arrives intact; a raw one does too, or is refused`, async () => {
    let rawAccepted = 0;
    await forSeeds(600, (random) => {
      const password = random.text(PIECES, 4) + MARK + random.text(PIECES, 4);
      assert.equal(sent(around(encodeURIComponent(password))), password);
      const address = unlessRefused(REFUSED, () => parse(around(password), 'source'), MARK);
      if (!address || looksEncoded(password)) return;
      rawAccepted++;
      assert.equal(sent(around(password)), password);
      assert.deepEqual(address.hosts, ['127.0.0.1:1', '[::1]:2']);
      assert.ok(address.secrets.includes(password));
    });
    assert.ok(rawAccepted > 200);
  });

  test(`${scheme}: an @ in an option never turns the rest of it into the host`, () =>
    forSeeds(600, (random) => {
      const text = `${around(MARK)}&ca=${random.text(PIECES, 3)}@localhost`;
      const address = unlessRefused(REFUSED, () => parse(text, 'source'), MARK);
      if (address) assert.deepEqual(address.hosts, ['127.0.0.1:1', '[::1]:2']);
    }));

  test(`${scheme}: a damaged string is read or refused`, async () => {
    const samples = [around(MARK), `HostName=localhost;Username=ann;Password=${MARK}==;Port=10350`];
    await forSeeds(3000, (random) => {
      const text = damagedText(random, random.pick(samples), [...PIECES, '\ud800']);
      const address = unlessRefused(REFUSED, () => parse(text, 'target'), MARK);
      for (const host of address?.hosts ?? []) {
        const port = Number(host.split(':').at(-1));
        assert.ok(port >= 1 && port <= 65_535, host);
      }
    });
    for (const piece of PIECES) unlessRefused(REFUSED, () => parse(around(piece.repeat(25_000)), 'source'));
  });
}

test('cassandra: an @ in a TLS option never turns the rest of it into the host', () =>
  forSeeds(600, (random) => {
    const start = random.pick([`ann:${MARK}@`, `ann:a?key=${MARK}@`, '']);
    const options = random.pick(['cert=', 'cert=a&key=', 'servername=a&ca=', 'passphrase=a&cert=']);
    const text = `cassandra://${start}127.0.0.1:1?${options}${random.text(PIECES, 3)}@localhost`;
    const address = unlessRefused(REFUSED, () => parseCassandra(text, 'source'), MARK);
    if (address) assert.deepEqual(address.hosts, ['127.0.0.1:1']);
  }));

test('mongodb: the driver takes an accepted string, or says why not without the password', () =>
  forSeeds(2000, (random) => {
    const text = damagedText(random, `mongodb://ann:${MARK}@127.0.0.1:1,[::1]:2/db?appName=shop`, PIECES);
    const address = unlessRefused(REFUSED, () => parseMongo(text, 'source'), MARK);
    if (address) unlessRefused(/^Mongo\w+Error/, () => credentialsOf(address.uri), MARK);
  }));

test('mongodb: a # in an option does not cut it short', () => {
  const { uri } = parseMongo('mongodb://127.0.0.1/?appName=a#b&replicaSet=c', 'source');
  const { appName, replicaSet } = new MongoClient(uri).options;
  assert.deepEqual([appName, replicaSet], ['a#b', 'c']);
});

test("the portal's form keeps a key intact", () =>
  forSeeds(300, (random) => {
    const key = random.bytes(1 + random.below(64)).toString('base64');
    const text = `HostName=localhost;Username=ann;Password=${key};Port=10350`;
    assert.equal(parseCassandra(text, 'target').credentials?.password, key);
  }));
