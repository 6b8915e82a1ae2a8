import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { describe, type TestContext, test } from 'node:test';
import { parseOsRelease } from '../../../local/servers/linux-release.js';
import { asAdmin } from '../../../local/servers/mongo-admin.js';
import { archivePath, type MongoVersion } from '../../../local/servers/mongo-releases.js';
import { provideMongod, provideMongodAndMongos } from '../../../local/servers/mongod-binary.js';
import { startMongod } from '../../../local/servers/mongod.js';
import { bareMachine, NEEDS_SH } from './machine.js';

const realMongod = await provideMongod();

async function machineWithSite(t: TestContext, mongodScript = `exec '${realMongod}' "$@"`) {
  const machine = await bareMachine(t);
  machine.program('mongodb-release/bin/mongod', mongodScript);
  machine.program('mongodb-release/bin/mongos', 'true');
  const archive = execFileSync('tar', ['-czf', '-', '-C', machine.root, 'mongodb-release']);
  machine.serve(/\.tgz$/, archive);
  machine.serve(/\.tgz\.sha256$/, `${createHash('sha256').update(archive).digest('hex')}  mongodb.tgz\n`);
  return machine;
}

describe('getting mongod', NEEDS_SH, () => {
  test('without conda it is downloaded once, and serves', async (t) => {
    const machine = await machineWithSite(t);
    const [server] = await Promise.all([startMongod(), provideMongodAndMongos()]);
    try {
      assert.equal((await asAdmin(server.uri, (admin) => admin.command({ ping: 1 }))).ok, 1);
    } finally {
      await server.stop();
    }
    await provideMongod('7.0');
    assert.equal(machine.requests.length, 2);
    assert.match(machine.requests[1]!, /^\/(linux|osx)\/mongodb-.*-7\.0\.\d+\.tgz$/);
  });

  test('it is downloaded also when conda fails', async (t) => {
    const machine = await machineWithSite(t);
    machine.program('bin/conda', 'exit 1');
    assert.ok((await provideMongod()).startsWith(machine.cache));
  });

  for (const [fault, pattern, content, message] of [
    [
      'an archive that was changed',
      /\.tgz$/,
      'other bytes',
      /has the SHA-256 \w{64}, but \w{64} is published/,
    ],
    ['a missing archive', /\.tgz$/, '', /\.tgz could not be downloaded \(HTTP 404\)/],
    ['a missing checksum', /\.sha256$/, '', /\.sha256 could not be downloaded \(HTTP 404\)/],
    ['a sign-in page for a checksum', /\.sha256$/, '<html>', /holds no checksum/],
  ] as const) {
    test(`${fault} is refused, and nothing is kept`, async (t) => {
      const machine = await machineWithSite(t);
      machine.serve(pattern, content);
      await assert.rejects(provideMongod(), { name: 'PrerequisiteError', message });
      assert.deepEqual(readdirSync(machine.cache), []);
    });
  }

  test('a build that does not run is not kept, and every way says why it failed', async (t) => {
    const machine = await machineWithSite(t, 'echo "libcurl.so.4: cannot open" >&2; exit 127');
    await assert.rejects(provideMongod(), {
      message: /needs micromamba.*does not run here.*libcurl.*on PATH/s,
    });
    assert.deepEqual(readdirSync(machine.cache), []);
  });

  test("a mirror's password is never shown", async (t) => {
    await machineWithSite(t);
    process.env.RANGEFERRY_MONGODB_MIRROR = process.env.RANGEFERRY_MONGODB_MIRROR!.replace(
      '//',
      '//me:hunter2@',
    );
    await assert.rejects(
      provideMongod(),
      ({ message }) => /without sign-in/.test(message) && !/hunter2/.test(message),
    );
  });

  test('the one on PATH is taken, but never for a version that was asked for', async (t) => {
    const machine = await machineWithSite(t);
    const installed = machine.program('bin/mongod', 'true');
    assert.equal(await provideMongod(), installed);
    assert.match(await provideMongod('7.0'), /cache\/mongod-7\.0\./);
    process.env.RANGEFERRY_TEST_MONGO_VERSION = '7.0';
    assert.match(await provideMongod(), /cache\/mongod-7\.0\./);
    process.env.RANGEFERRY_TEST_MONGO_VERSION = '6';
    await assert.rejects(
      provideMongod(),
      /RANGEFERRY_TEST_MONGO_VERSION must be one of 4\.2, 7\.0, 8\.0, not 6/,
    );
  });

  test('mongod and mongos come from one folder', async (t) => {
    const machine = await machineWithSite(t);
    const installed = machine.program('bin/mongod', 'true');
    machine.program('other/mongos', 'true');
    process.env.PATH += `:${machine.root}/other`;
    for (const path of Object.values(await provideMongodAndMongos()))
      assert.ok(path.startsWith(machine.cache));
    machine.program('bin/mongos', 'true');
    assert.equal((await provideMongodAndMongos()).mongod, installed);
  });
});

test('each machine is given the build that MongoDB makes for it', () => {
  const pathOf = (version: MongoVersion, platform: NodeJS.Platform, arch: string, osRelease = '') =>
    archivePath(version, { platform, arch, linux: parseOsRelease(osRelease) });
  assert.equal(pathOf('7.0', 'win32', 'x64'), 'windows/mongodb-windows-x86_64-7.0.34.zip');
  assert.equal(pathOf('4.2', 'win32', 'x64'), 'win32/mongodb-win32-x86_64-2012plus-4.2.15.zip');
  assert.equal(pathOf('8.0', 'darwin', 'arm64'), 'osx/mongodb-macos-arm64-8.0.23.tgz');
  assert.equal(pathOf('4.2', 'darwin', 'arm64'), 'osx/mongodb-macos-x86_64-4.2.15.tgz');

  const ubuntu = 'VERSION_ID="24.04"\nID=ubuntu\nID_LIKE=debian';
  const rocky = 'ID="rocky"\nID_LIKE="rhel centos fedora"\nVERSION_ID="9.4"';
  for (const [version, arch, osRelease, build] of [
    ['7.0', 'x64', ubuntu, 'x86_64-ubuntu2204-7.0.34'],
    ['8.0', 'arm64', ubuntu, 'aarch64-ubuntu2404-8.0.23'],
    ['7.0', 'x64', 'ID=debian\nVERSION_ID="11"', 'x86_64-debian11-7.0.34'],
    ['7.0', 'x64', 'ID=debian', 'x86_64-debian12-7.0.34'],
    ['7.0', 'arm64', 'ID=debian\nVERSION_ID="12"', 'aarch64-ubuntu2204-7.0.34'],
    ['7.0', 'x64', rocky, 'x86_64-rhel90-7.0.34'],
    ['8.0', 'x64', rocky, 'x86_64-rhel93-8.0.23'],
    ['7.0', 'x64', 'ID=amzn\nID_LIKE="centos rhel fedora"\nVERSION_ID=2', 'x86_64-amazon2-7.0.34'],
    ['7.0', 'x64', 'ID=arch', 'x86_64-ubuntu2204-7.0.34'],
  ] as const) {
    assert.equal(pathOf(version, 'linux', arch, osRelease), `linux/mongodb-linux-${build}.tgz`);
  }

  assert.throws(() => pathOf('7.0', 'linux', 'x64', 'ID=alpine'), /no 7\.0\.34 for this release of alpine/);
  assert.throws(() => pathOf('8.0', 'linux', 'x64', 'ID=debian\nVERSION_ID=11'), /no 8\.0\.23/);
  assert.throws(() => pathOf('7.0', 'freebsd', 'x64'), /for freebsd on x64/);
});
