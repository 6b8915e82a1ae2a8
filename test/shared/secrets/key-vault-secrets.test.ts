import assert from 'node:assert/strict';
import { it, type TestContext } from 'node:test';
import { inspect } from 'node:util';
import { MAX_SECRET_AGE_MS } from '../../../shared/secrets/key-vault-secrets.js';
import { connectToVault, startKeyVault, VAULT_TOKEN } from '../../support/key-vault.js';

const HOUR_MS = 3_600_000;

async function setUp(t: TestContext) {
  const vault = await startKeyVault({ shop: '\ufeff"hunter2"\n' });
  t.after(() => vault.stop());
  return vault;
}

function advanceClock(t: TestContext, ms: number) {
  const later = Date.now() + ms;
  t.mock.method(Date, 'now', () => later);
}

async function assertFails(result: Promise<string>, name: 'Refusal' | 'Error', message: RegExp) {
  await assert.rejects(result, { name, message });
  const shown = inspect(await result.catch((error) => error), { depth: 10, showHidden: true });
  assert.ok(!shown.includes('hunter2') && !shown.includes(VAULT_TOKEN), shown);
}

it('reads a secret once for concurrent and later gets', async (t) => {
  const { secrets, reads } = await setUp(t);
  assert.deepEqual(
    await Promise.all(['shop', 'shop', 'SHOP'].map((name) => secrets.get(name))),
    Array(3).fill('hunter2'),
  );
  await secrets.get('shop');
  assert.equal(reads(), 1);
});

it('sees a rotated value when it is told to forget, or when its own is old', async (t) => {
  const vault = await setUp(t);
  await vault.secrets.get('shop');
  vault.set('shop', 'second');
  assert.equal(await vault.secrets.get('shop'), 'hunter2');
  vault.secrets.forget('Shop');
  assert.equal(await vault.secrets.get('shop'), 'second');
  vault.set('shop', 'third');
  advanceClock(t, MAX_SECRET_AGE_MS + 1);
  assert.equal(await vault.secrets.get('shop'), 'third');
});

it('does not serve a cached value past its expiry', async (t) => {
  const vault = await setUp(t);
  vault.set('shop', 'hunter2', { expiresOn: new Date(Date.now() + 200_000) });
  await vault.secrets.get('shop');
  advanceClock(t, 200_001);
  await assertFails(vault.secrets.get('shop'), 'Refusal', /expired at/);
});

it('says what is wrong with a secret', async (t) => {
  const vault = await setUp(t);
  vault.disable('shop');
  vault.set('old', 'hunter2', { expiresOn: new Date(Date.now() - HOUR_MS) });
  vault.set('early', 'hunter2', { notBefore: new Date(Date.now() + HOUR_MS) });
  vault.set('blank', ' ');
  await assertFails(vault.secrets.get('absent'), 'Refusal', /"absent" in 127.* does not exist/);
  await assertFails(vault.secrets.get('shop'), 'Refusal', /"shop".* is disabled/);
  await assertFails(vault.secrets.get('old'), 'Refusal', /"old".* expired at 20/);
  await assertFails(vault.secrets.get('early'), 'Refusal', /"early".* not valid until 20/);
  await assertFails(vault.secrets.get('blank'), 'Refusal', /"blank".* is empty/);
});

it('tells a missing role, a firewall and a refused sign-in apart', async (t) => {
  const vault = await setUp(t);
  vault.failWith({ status: 403, innerCode: 'ForbiddenByRbac' });
  await assertFails(vault.secrets.get('shop'), 'Refusal', /"Key Vault Secrets User"/);
  for (const innerCode of ['ForbiddenByFirewall', 'ForbiddenByConnection']) {
    vault.failWith({ status: 403, innerCode });
    await assertFails(vault.secrets.get('shop'), 'Refusal', /firewall/);
  }
  await assertFails(connectToVault(vault.address, 'wrong').get('shop'), 'Refusal', /refused the sign-in/);
});

it('reports a passing failure as a plain error, and does not cache it', async (t) => {
  const vault = await setUp(t);
  for (const status of [429, 500, 503]) {
    vault.failWith({ status });
    await assertFails(vault.secrets.get('shop'), 'Error', new RegExp(`HTTP ${status}`));
  }
  vault.failWith();
  assert.equal(await vault.secrets.get('shop'), 'hunter2');
  await vault.stop();
  await assertFails(vault.secrets.get('other'), 'Error', /ECONN/);
});

it('never sends a name that is not one', async (t) => {
  const vault = await setUp(t);
  for (const name of ['mongodb://user:hunter2@host', '../keys/a', '']) {
    await assertFails(vault.secrets.get(name), 'Refusal', /letters, digits and hyphens/);
  }
  assert.equal(vault.reads(), 0);
});
