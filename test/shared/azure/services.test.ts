// No test here gets as far as a credential: the real ones would look for Azure.
import assert from 'node:assert/strict';
import { it } from 'node:test';
import { chooseIdentity } from '../../../shared/azure/identity-choice.js';
import { openAzureStoreFrom, openSecrets } from '../../../shared/azure/services.js';
import { readServiceUrl } from '../../../shared/azure/settings.js';

const ON_AZURE = { IDENTITY_ENDPOINT: 'set', IDENTITY_HEADER: 'set' };

it('chooses the named managed identity on Azure, and only there', () => {
  assert.deepEqual(chooseIdentity({ ...ON_AZURE, AZURE_CLIENT_ID: 'id' }), {
    kind: 'managed',
    clientId: 'id',
  });
  for (const env of [{}, { AZURE_CLIENT_ID: 'id' }, { AZURE_CLIENT_ID: 'id', IDENTITY_ENDPOINT: 'set' }]) {
    assert.deepEqual(chooseIdentity(env), { kind: 'developer' });
  }
  assert.throws(() => chooseIdentity(ON_AZURE), { name: 'Refusal', message: /AZURE_CLIENT_ID/ });
});

it('takes secrets from the environment when no vault is named', async () => {
  const secrets = await openSecrets({ RANGEFERRY_KEY_VAULT_URL: ' ', RANGEFERRY_SECRET_SHOP: 'value' });
  assert.equal(await secrets.get('shop'), 'value');
});

it('names a missing setting', async () => {
  await assert.rejects(openAzureStoreFrom({}), {
    name: 'Refusal',
    message: /RANGEFERRY_TABLE_URL is not set/,
  });
});

it('takes only a bare https address, and does not repeat another', () => {
  const read = (value: string) => readServiceUrl({ URL: value }, 'URL', 'https://NAME');
  assert.equal(read(' https://a.invalid/ '), 'https://a.invalid');
  const wrong = [
    'hunter2',
    'http://hunter2',
    'https://a/?sig=hunter2',
    'https://u:hunter2@a',
    'https://a/hunter2',
  ];
  for (const value of wrong) {
    assert.throws(
      () => read(value),
      (error: Error) => /^URL must be/.test(error.message) && !/hunter2/.test(error.message),
    );
  }
});
