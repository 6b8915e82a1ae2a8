// Finds a browser for the dashboard's tests, or gets one.
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { chromium } from 'playwright-core';
import { linuxRelease } from '../../local/servers/linux-release.js';
import {
  announce,
  findOnPath,
  firstWayThatWorks,
  isProgram,
  PrerequisiteError,
  runTool,
} from '../../local/servers/tools.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];
const COMMANDS = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable', 'microsoft-edge'];
const ADVICE = 'Install Chromium, Chrome or Edge, or set RANGEFERRY_TEST_CHROMIUM to the path of one.';

/** Only a browser that starts counts as found: Ubuntu's `chromium-browser` may be a stub, for one. */
export async function launchBrowser() {
  const named = process.env.RANGEFERRY_TEST_CHROMIUM;
  if (named) {
    return firstWayThatWorks(
      'RANGEFERRY_TEST_CHROMIUM names no working browser.',
      [() => launch(named)],
      ADVICE,
    );
  }
  const installed = [...COMMANDS.flatMap((name) => findOnPath(name) ?? []), ...usualPlaces()];
  return firstWayThatWorks(
    "The dashboard's tests need a browser, and none was found.",
    [
      ...[...installed, chromium.executablePath()].filter(isProgram).map((path) => () => launch(path)),
      async () => launch(await installDebianPackage()),
      async () => launch(await downloadWithPlaywright({ libraries: Boolean(await aptWithoutPrompt()) })),
    ],
    ADVICE,
  );
}

async function launch(path: string) {
  try {
    return { path, browser: await chromium.launch({ executablePath: path, args: QUIET }) };
  } catch (error) {
    const { message } = error as Error;
    const reason = /\[err\] (.+)/.exec(message)?.[1] ?? message.split('\n')[0];
    throw new PrerequisiteError(`${path} did not start (${reason}).`, { cause: error });
  }
}

function usualPlaces() {
  if (process.platform === 'darwin') {
    return ['/Applications', join(homedir(), 'Applications')].flatMap((folder) =>
      ['Chromium', 'Google Chrome', 'Microsoft Edge'].map((app) =>
        join(folder, `${app}.app/Contents/MacOS`, app),
      ),
    );
  }
  if (process.platform === 'win32') {
    const programs = [
      'Chromium/Application/chrome.exe',
      'Google/Chrome/Application/chrome.exe',
      'Microsoft/Edge/Application/msedge.exe',
    ];
    return ['LOCALAPPDATA', 'ProgramFiles', 'ProgramFiles(x86)']
      .flatMap((variable) => process.env[variable] ?? [])
      .flatMap((folder) => programs.map((program) => join(folder, program)));
  }
  return ['/opt/google/chrome/chrome', '/opt/microsoft/msedge/msedge', '/snap/bin/chromium'];
}

/** The command that runs apt-get as root, where that takes no password. */
async function aptWithoutPrompt() {
  const apt = findOnPath('apt-get');
  if (!apt) return undefined;
  const command = ['env', 'DEBIAN_FRONTEND=noninteractive', apt];
  if (process.getuid?.() === 0) return command;
  return runTool('sudo', ['-n', ...command, '--version'], '').then(
    () => ['sudo', '-n', ...command],
    () => undefined,
  );
}

export async function installDebianPackage() {
  const { id, like } = linuxRelease();
  // Ubuntu's package only leads to a snap.
  if (![id, ...like].includes('debian') || [id, ...like].includes('ubuntu')) {
    throw new PrerequisiteError("The system's package is installed on Debian only.");
  }
  const [program, ...prefix] = (await aptWithoutPrompt()) ?? [];
  if (!program)
    throw new PrerequisiteError(
      '`apt-get install chromium` needs apt-get on PATH, and root or sudo without a password.',
    );
  announce('Installing the package chromium with apt-get.');
  const apt = (...args: string[]) =>
    runTool(
      program,
      [...prefix, '-qq', '-o', 'DPkg::Lock::Timeout=120', ...args],
      `apt-get ${args[0]} failed.`,
    );
  await apt('update');
  await apt('install', '--yes', '--no-upgrade', '--no-install-recommends', 'chromium', 'fonts-liberation');
  return '/usr/bin/chromium';
}

/** With `libraries`, Playwright also installs the system's packages that its browser needs. */
export async function downloadWithPlaywright({ libraries }: { libraries: boolean }) {
  announce("Downloading Playwright's Chromium.");
  const cli = join(dirname(createRequire(import.meta.url).resolve('playwright-core/package.json')), 'cli.js');
  const args = [cli, 'install', '--no-shell', ...(libraries ? ['--with-deps'] : []), 'chromium'];
  // By default it deletes browsers that it takes for unused, which other projects may have put there.
  const env = { ...process.env, PLAYWRIGHT_SKIP_BROWSER_GC: '1' };
  await runTool(process.execPath, args, "Playwright's Chromium could not be downloaded.", { env });
  return chromium.executablePath();
}
