import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { describe, test } from 'node:test';
import { launchBrowser } from '../../support/browser-launch.js';
import { bareMachine, NEEDS_SH } from './machine.js';

describe('getting a browser', NEEDS_SH, () => {
  test('one that does not start is passed over', async (t) => {
    const { PATH, RANGEFERRY_TEST_CHROMIUM } = process.env;
    let real = RANGEFERRY_TEST_CHROMIUM;
    if (!real) {
      const { browser, path } = await launchBrowser();
      await browser.close();
      real = path;
    }
    const { program } = await bareMachine(t);
    program('bin/chromium-browser', 'echo "requires the chromium snap" >&2; exit 1');
    const chrome = program('bin/google-chrome', `PATH='${PATH}' exec '${real}' "$@"`);
    const { browser, path } = await launchBrowser();
    await browser.close();
    assert.equal(path, chrome);
  });

  test('when the one that was named does not start, the run ends before its first test', async (t) => {
    const { program } = await bareMachine(t);
    process.env.RANGEFERRY_TEST_CHROMIUM = program('browser', 'echo "libnss3.so is missing" >&2; exit 127');
    const args = ['--import', 'tsx', 'test/run.ts', 'dashboard.test'];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
    assert.match(
      stderr,
      /RANGEFERRY_TEST_CHROMIUM names no working browser.*did not start.*Install Chromium/s,
    );
    assert.deepEqual({ status, stdout }, { status: 2, stdout: '' });
  });
});
