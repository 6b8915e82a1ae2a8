import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import type { Page } from 'playwright-core';
import { testJob } from '../../support/app.js';
import { screenshot } from '../../support/browser.js';
import { cli, tempFolder, until } from '../../support/cli.js';
import { numbered } from '../../support/mongo-judge.js';
import { app, bench, browser, button, card, KEY, reaches, scene, signedIn, state, url } from './stage.js';

const MARKUP = '<img src=x onerror=alert(1)>';
const PHONE = { viewport: { width: 375, height: 740 }, isMobile: true, hasTouch: true };

const focused = (page: Page) => page.evaluate<string>('document.activeElement.textContent');
const assertFits = async (page: Page) =>
  assert.equal(await page.evaluate('document.documentElement.scrollWidth'), page.viewportSize()!.width);

async function tabTo(page: Page, text: string) {
  for (let presses = 0; (await focused(page)) !== text; presses++) {
    assert.ok(presses < 30, `Tab never reaches "${text}".`);
    await page.keyboard.press('Tab');
  }
}

test('the page needs no key, holds a strict policy, and serves its own files only', async () => {
  const page = await fetch(`${url}/api/dashboard`);
  assert.equal(page.status, 200);
  assert.match(page.headers.get('content-security-policy')!, /^default-src 'none'; script-src 'self';/);
  assert.doesNotMatch(page.headers.get('content-security-policy')!, /unsafe/);
  assert.equal((await fetch(`${url}/api/dashboard/..%2Fapp.js`)).status, 400);
});

test('a migration is planned, started, watched, paused, resumed, sped up and verified in the browser', async () => {
  const { db, assertCopied, countInTarget } = await scene({ orders: numbered(3000) }, { metered: true });
  const { page, requests, close } = await browser.open(`${url}/api/dashboard`);
  await page.getByLabel('Key').fill('wrong');
  await button(page, 'Sign in').click();
  await page.getByRole('alert').getByText('did not accept this key').waitFor();
  await screenshot(page, 'sign-in');
  await page.getByLabel('Key').fill(` ${KEY} `);
  await button(page, 'Sign in').click();
  await page.getByRole('link', { name: 'New migration' }).click();

  const fields = {
    Name: 'shop',
    'Source secret': 'source',
    'Target secret': 'target',
    From: 'no dot',
    'Throughput, in RU/s': '10000',
    'Most RU/s for the whole job': '100',
  };
  for (const [label, text] of Object.entries(fields))
    await page.getByLabel(label, { exact: true }).fill(text);
  await page.getByLabel('Verification').selectOption('off');
  await button(page, 'Plan').click();
  await page.getByRole('alert').getByText('must be database.collection').waitFor();
  await page.getByLabel('From', { exact: true }).fill(`${db}.*`);
  await button(page, 'Plan').click();
  assert.match(await card(page, 'Estimate').innerText(), /Records\s+3,000/);
  assert.match(await card(page, 'Findings').innerText(), /writes-must-stop/);
  assert.equal(await countInTarget('orders'), 0);
  await screenshot(page, 'plan');
  await button(page, 'Start migration').click();

  await reaches(page, 'Copying');
  await page.getByText("Limited by the job's budget").waitFor();
  await page.getByRole('img', { name: 'Map of the ranges' }).waitFor();
  await button(page, 'Pause').click();
  await reaches(page, 'Paused');
  assert.equal((await app.operations.report('shop')).state, 'paused');
  assert.equal(await focused(page), 'Resume');
  await button(page, 'Resume').click();

  await button(page, 'Change budget').click();
  const cap = page.getByLabel('Most RU/s for the whole job');
  assert.equal(await cap.inputValue(), '100');
  await cap.fill('90');
  const polled = () => page.waitForResponse(`${url}/api/migrations/shop-1`);
  await polled().then(polled);
  await page.keyboard.type('00');
  await page.keyboard.press('Enter');
  await reaches(page, 'Completed');
  assert.deepEqual((await app.operations.report('shop')).budget, { ruPerSecond: 9000 });
  await card(page, 'Throughput').locator('canvas').waitFor();
  await page.getByText('Not verified').waitFor();

  await button(page, 'Verify').click();
  await page.getByText('All 3,000 records were compared in full.').waitFor();
  await assertCopied('orders');
  await screenshot(page, 'verified');
  assert.deepEqual(
    requests.filter((request) => request.includes(KEY)),
    [],
  );
  assert.equal(await page.evaluate('localStorage.length + document.cookie.length'), 0);
  await button(page, 'Sign out').click();
  assert.equal(await page.evaluate('sessionStorage.length'), 0);
  await close();
});

test('the keyboard alone cancels a migration, after being asked', async () => {
  const { db } = await scene({ items: numbered(2000) }, { metered: true });
  await app.operations.start(
    testJob({ name: 'slow', datasets: [{ from: `${db}.*` }], budget: { ruPerSecond: 50 } }),
  );
  const { page, close } = await browser.open(`${url}/api/dashboard`, { colorScheme: 'dark' });
  await page.keyboard.press('Tab');
  await page.keyboard.type(`${KEY}\n`);
  await page.getByRole('link', { name: 'slow-1' }).waitFor();
  await screenshot(page, 'overview');
  await tabTo(page, 'slow-1');
  await page.keyboard.press('Enter');
  await reaches(page, 'Copying');
  await tabTo(page, 'Cancel');
  await page.keyboard.press('Enter');
  await page.getByRole('dialog', { name: 'Cancel slow-1?' }).waitFor();
  assert.equal(await focused(page), 'Go back');
  await screenshot(page, 'question', false);
  await page.keyboard.press('Escape');
  await page.getByRole('dialog', { includeHidden: true }).waitFor({ state: 'detached' });
  const { state, stopping } = await app.operations.report('slow');
  assert.deepEqual([state, stopping, await focused(page)], ['running', undefined, 'Cancel']);
  await page.keyboard.press('Enter');
  await tabTo(page, 'Cancel the migration');
  await page.keyboard.press('Enter');
  await reaches(page, 'Cancelled');
  await close();
});

test('markup and escapes in names, keys and errors stay text, on the page and in the report', async (t) => {
  const documents = [{ _id: `${MARKUP}\u001b[2J\u202e` }, { _id: 'kept' }];
  const { db, simulator } = await scene({ [MARKUP]: documents });
  simulator.intercept(({ command, documents }) => {
    const item = documents.findIndex((bytes) => Buffer.from(bytes).includes('onerror'));
    const message = '</td><script>alert(2)</script>\u001b[31m';
    return command === 'insert' && item >= 0
      ? { kind: 'refuse', items: [item], code: 2, message }
      : undefined;
  });
  await app.run({ name: 'odd', datasets: [{ from: `${db}.*`, throughput: 10_000 }], verify: 'off' });
  const copy = bench.target.db(db).collection<{ _id: string }>(MARKUP);
  await copy.insertOne({ _id: '<b>extra</b>' });
  await app.operations.perform('odd', 'verify');
  await app.settled('odd');
  const assertText = async (page: Page) => {
    await card(page, 'Rejects').getByText('</td><script>alert(2)</script>').waitFor();
    await card(page, 'Differences').getByText('<b>extra</b>').waitFor();
    const text = await page.locator('main').innerText();
    assert.ok(text.includes(`${db}.${MARKUP}`) && text.includes(`${MARKUP}\\u001b[2J\\u202e`), text);
    assert.ok(!text.includes('\u001b') && !text.includes('\u202e'), text);
    assert.equal(await page.locator('main :is(img, script, td b)').count(), 0);
    await page.getByText('The copy differs from the source').waitFor();
  };

  await t.test('the report is one file, which loads nothing and replaces no other', async () => {
    const path = join(tempFolder(), 'odd.html');
    const write = () => cli(['report', 'odd', '--html', '--out', path, '--state', state]);
    const written = await write();
    assert.equal(written.code, 0, written.all);
    const saved = readFileSync(path, 'utf8');
    const again = write();
    const { page, close } = await browser.open(pathToFileURL(path).href);
    await assertText(page);
    await screenshot(page, 'report');
    await close();
    assert.equal((await again).code, 2);
    assert.equal(readFileSync(path, 'utf8'), saved);
  });

  await t.test('the page fits a phone, and a repair deletes only when told to', async () => {
    const { page, close } = await signedIn('#/migrations/odd-1', PHONE);
    await assertText(page);
    await assertFits(page);
    await screenshot(page, 'phone');
    await button(page, 'Repair').click();
    const deleteExtra = page.getByLabel('Also delete 1 record');
    assert.equal(await deleteExtra.isChecked(), false);
    await deleteExtra.check();
    assert.equal(await copy.countDocuments(), 2);
    await button(page, 'Repair the target').click();
    await page.getByText(/Repair: .* 1 deleted/).waitFor();
    await button(page, 'Undo repair').waitFor();
    assert.deepEqual(await copy.find().toArray(), [{ _id: 'kept' }]);
    await close();
  });
});

test('a pasted job that has a blocker cannot be started, and an edit voids a plan', async () => {
  const { db } = await scene({ items: numbered(1) });
  const { page, close } = await signedIn('#/new');
  await page.getByLabel('Paste a job as JSON').check();
  const plan = async (from: string) => {
    await page
      .getByRole('textbox', { name: 'Job as JSON' })
      .fill(JSON.stringify(testJob({ datasets: [{ from }] })));
    assert.equal(await button(page, 'Start migration').count(), 0);
    await button(page, 'Plan').click();
  };
  await plan(`${db}.items`);
  await button(page, 'Start migration').waitFor();
  await plan(`${db}.${MARKUP}`);
  await card(page, 'Plan').getByRole('alert').waitFor();
  await card(page, 'Plan').getByText(MARKUP).first().waitFor();
  assert.equal(await button(page, 'Start migration').count(), 0);
  await close();
});

test('polling stops in a hidden tab, and says so when the app is gone', async () => {
  const { page, requests, close } = await browser.open(`${url}/api/dashboard`);
  await page.clock.install();
  await page.getByLabel('Key').fill(KEY);
  await page.keyboard.press('Enter');
  await card(page, 'Schedules').getByText('There are none').waitFor();
  await card(page, 'Migrations').getByText('Loading').waitFor({ state: 'detached' });
  // A headless tab is always visible.
  const setHidden = (hidden: boolean) =>
    page.evaluate(`Object.defineProperty(document, 'hidden', { value: ${hidden}, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'))`);
  await setHidden(true);
  const before = requests.length;
  await page.clock.runFor(600_000);
  await page.evaluate("fetch('/api/dashboard/icon.svg').then(() => 0)");
  await until('the marker is seen', () => requests.length > before);
  assert.deepEqual(requests.slice(before), [`${url}/api/dashboard/icon.svg`]);
  await page.context().setOffline(true);
  await setHidden(false);
  await card(page, 'Migrations').getByText('The app does not answer').waitFor();
  await page.context().setOffline(false);
  await page.clock.runFor(5000);
  await card(page, 'Migrations').getByRole('alert').waitFor({ state: 'detached' });
  await close();
});

test('500 datasets are paged and searched, and those in trouble come first', async () => {
  const { db } = await scene({ items: numbered(1) });
  const report = await app.run({ name: 'wide', datasets: [{ from: `${db}.*` }], verify: 'off' });
  // A real report, widened: creating 500 collections twice would take minutes.
  const datasets = Array.from({ length: 500 }, (_, index) => {
    const totals = { ...report.totals, rejected: Number(index === 321) };
    return { from: `tenants.customer_${index}`, to: `tenants.customer_${index}`, totals };
  });
  const { page, close } = await signedIn();
  await page.route(`${url}/api/migrations/wide-1`, (route) =>
    route.fulfill({ json: { ...report, datasets } }),
  );
  await page.getByRole('link', { name: 'wide-1' }).click();
  const names = () => card(page, 'Datasets').locator('.name').allInnerTexts();
  await page.getByText('1 to 15 of 500').waitFor();
  assert.deepEqual((await names()).slice(0, 2), ['tenants.customer_321', 'tenants.customer_0']);
  await button(page, 'Next').click();
  await page.getByText('16 to 30 of 500').waitFor();
  await page.getByLabel('Find a dataset').fill('ER_499');
  assert.deepEqual(await names(), ['tenants.customer_499']);
  await close();
});
