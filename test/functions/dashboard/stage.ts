// Real Chromium and the real app, copying between real mongods through the simulator. One for each test file.
import { after } from 'node:test';
import type { BrowserContextOptions, Page } from 'playwright-core';
import { openSqliteStore } from '../../../shared/store/sqlite-store.js';
import { openApp } from '../../support/app.js';
import { openBrowser } from '../../support/browser.js';
import { tempFolder } from '../../support/cli.js';
import { openMongoBench } from '../../support/mongo-judge.js';

export const KEY = 'a-key-for-the-dashboard';

if (!process.env.RANGEFERRY_TEST_BUILT) await import('../../../scripts/build-dashboard.js');
export const browser = await openBrowser();
export const bench = await openMongoBench();
export const state = tempFolder();
const store = openSqliteStore(state);
export const app = await openApp({ source: bench.servers.source, target: '' }, { store });
export const { url } = await (await app.app.functions()).listen({ port: 0, apiKey: KEY });
after(async () => {
  await Promise.all([browser.close(), app.close()]);
  await Promise.all([store.close(), bench.close()]);
});

export async function scene(...args: Parameters<typeof bench.scene>) {
  const made = await bench.scene(...args);
  app.env.RANGEFERRY_SECRET_TARGET = made.uris.target;
  return made;
}

export async function signedIn(hash = '', options?: BrowserContextOptions) {
  const tab = await browser.open(`${url}/api/dashboard${hash}`, options);
  await tab.page.getByLabel('Key').fill(KEY);
  await tab.page.keyboard.press('Enter');
  await button(tab.page, 'Sign out').waitFor();
  return tab;
}

export const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
export const card = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
export const reaches = (page: Page, words: string) =>
  page.getByRole('status').getByText(words, { exact: true }).waitFor();
