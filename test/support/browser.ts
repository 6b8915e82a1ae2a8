import assert from 'node:assert/strict';
import { join } from 'node:path';
import type { BrowserContextOptions, Page } from 'playwright-core';
import { launchBrowser } from './browser-launch.js';

export async function openBrowser() {
  const { browser } = await launchBrowser();
  return {
    /** A tab with storage of its own, which notes its requests and all that should never happen. */
    async open(url: string, options: BrowserContextOptions = {}) {
      const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, ...options });
      // Only there to end a test that would hang.
      context.setDefaultTimeout(90_000);
      const page = await context.newPage();
      const requests: string[] = [];
      const mishaps: string[] = [];
      page.on('request', (request) => requests.push(request.url()));
      page.on('pageerror', (error) => mishaps.push(error.message));
      page.on(
        'dialog',
        (dialog) => void dialog.dismiss().finally(() => mishaps.push('A script opened a dialog.')),
      );
      await page.exposeFunction('noteMishap', (text: string) => mishaps.push(text));
      await page.addInitScript(
        "addEventListener('securitypolicyviolation', (event) => noteMishap('Violates ' + event.violatedDirective))",
      );
      await page.goto(url);
      const home = url.startsWith('file:') ? url : `${new URL(url).origin}/`;
      return {
        page,
        requests,
        mishaps,
        async close() {
          await context.close();
          assert.deepEqual(mishaps, []);
          assert.deepEqual(
            requests.filter((request) => !request.startsWith(home)),
            [],
          );
        },
      };
    },
    close: () => browser.close(),
  };
}

/** Saves a picture when RANGEFERRY_TEST_SCREENSHOTS names a folder. */
export async function screenshot(page: Page, name: string, fullPage = true) {
  const folder = process.env.RANGEFERRY_TEST_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), fullPage });
}
