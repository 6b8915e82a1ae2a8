import assert from 'node:assert/strict';
import { it } from 'node:test';
import { EnvironmentSecrets } from '../../../shared/secrets/environment-secrets.js';

const read = (value?: string) =>
  new EnvironmentSecrets({ RANGEFERRY_SECRET_MY_SHOP_1: value }).get('my-Shop-1');

it('drops what surrounds a value, and nothing else', async () => {
  for (const raw of ['a b', '\ufeffa b\r\n', ' "a b" ', "'a b'", '\ufeff" a b\n"', '“a b”']) {
    assert.equal(await read(raw), 'a b');
  }
  for (const raw of ['"', 'pass"', `"pass'`, 'a"b"c']) assert.equal(await read(raw), raw);
});

it('names the variable of a missing or empty secret', async () => {
  await assert.rejects(read(), { name: 'Refusal', message: /is not set.*RANGEFERRY_SECRET_MY_SHOP_1/ });
  await assert.rejects(read(' "" '), { name: 'Refusal', message: /is empty.*RANGEFERRY_SECRET_MY_SHOP_1/ });
});

it('does not repeat a connection string given as a name', async () => {
  await assert.rejects(
    new EnvironmentSecrets({}).get('mongodb://user:hunter2@host'),
    (error: Error) => error.name === 'Refusal' && !/hunter2/i.test(error.message),
  );
});
