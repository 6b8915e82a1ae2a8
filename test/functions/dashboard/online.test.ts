import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testJob } from '../../support/app.js';
import { screenshot } from '../../support/browser.js';
import { until } from '../../support/cli.js';
import { numbered } from '../../support/mongo-judge.js';
import { app, bench, button, card, reaches, scene, signedIn } from './stage.js';

test('an online migration is started, followed and cut over in the browser', async () => {
  const { db, assertCopied } = await scene({ items: numbered(20) });
  const { page, close } = await signedIn('#/new');
  const fields = { Name: 'live', 'Source secret': 'source', 'Target secret': 'target', From: `${db}.*` };
  for (const [label, text] of Object.entries(fields))
    await page.getByLabel(label, { exact: true }).fill(text);
  await page.getByLabel('Mode').selectOption('online');
  await button(page, 'Plan').click();
  await button(page, 'Start migration').click();
  await reaches(page, 'Syncing');
  await bench.source.db(db).collection('items').insertOne({ late: true });
  await card(page, 'Progress')
    .getByText(/^Changes applied1$/)
    .waitFor();
  await screenshot(page, 'syncing');

  await button(page, 'Cutover').click();
  await page.getByRole('dialog').getByText('Stop all writes to the source first').waitFor();
  await page.getByRole('dialog').getByText('Ready to cut over').waitFor();
  await screenshot(page, 'rehearsal', false);
  assert.equal((await app.operations.report('live')).sync?.cutover, undefined);
  await button(page, 'Cut over').click();
  await reaches(page, 'Completed');
  await page.getByText('It is safe to switch').waitFor();
  await card(page, 'Proof').getByText('Identical', { exact: true }).waitFor();
  await card(page, 'Proof')
    .getByRole('row', { name: /^Quiet Passed/ })
    .waitFor();
  await assertCopied('items');
  await screenshot(page, 'cut-over');
  await close();
});

test('a flawed cutover shows its failed check, and its sync is taken up again in the browser', async () => {
  const { db, assertCopied } = await scene({ items: numbered(20) });
  await app.operations.start(testJob({ name: 'flawed', mode: 'online', datasets: [{ from: `${db}.*` }] }));
  await until('it is verified', async () => (await app.operations.report('flawed')).verification?.complete);
  const copy = bench.target.db(db).collection('items');
  await copy.insertOne({ stray: true });
  const { page, close } = await signedIn('#/migrations/flawed-1');
  await button(page, 'Cutover').click();
  await page.getByRole('dialog').getByText('NOT ready to cut over').waitFor();
  await button(page, 'Cut over').click();
  await card(page, 'Proof')
    .getByRole('row', { name: /^Count Failed .*20.* 21/ })
    .waitFor();
  await screenshot(page, 'flawed');

  await copy.deleteOne({ stray: true });
  await button(page, 'Take the sync up again').click();
  await button(page, 'Sync again').click();
  await reaches(page, 'Syncing');
  await app.operations.cutover('flawed');
  await page.getByText('It is safe to switch').waitFor();
  await assertCopied('items');
  await close();
});
