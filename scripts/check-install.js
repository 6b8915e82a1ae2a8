// Installs the project outside the checkout from a tarball, with --git also from a git URL, and uses each install.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL, URL } from 'node:url';
import { MongoClient } from 'mongodb';
import { startMongod } from '../dist/local/servers/mongod.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const QUIET = ['--no-audit', '--no-fund', '--prefer-offline', '--loglevel=error'];
const PROGRAM = `import { Rangeferry, type Job } from 'rangeferry';
const job: Job = { name: 'typed', source: { secret: 'db' }, target: { secret: 'db' }, datasets: [{ from: 'one.*', to: 'typed.*' }] };
const ferry = await Rangeferry.open({ state: 'state', secrets: { db: process.argv[2] ?? '' } });
const written: number = (await ferry.run(job).finally(() => ferry.close())).totals.written;
console.log(written);
`;

const run = (cwd, program, ...args) =>
  execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
const scratch = mkdtempSync(join(tmpdir(), 'rangeferry-install-'));
const mongod = await startMongod({});
const client = await MongoClient.connect(mongod.uri);

async function installAndUse(name, source) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  run(folder, 'npm', 'install', ...QUIET, source);
  const rangeferry = (...args) =>
    JSON.parse(run(folder, join(folder, 'node_modules/.bin/rangeferry'), ...args, '--json'));
  rangeferry(
    'run',
    '--from',
    mongod.uri,
    '--to',
    mongod.uri,
    '--include',
    'one.*',
    '--into',
    `${name}.*`,
    '--state',
    'state',
  );
  assert.deepEqual(await client.db(name).collection('items').find().toArray(), [{ _id: 1 }]);
  assert.equal(rangeferry('demo').verification.identical, true);
  assert.ok(
    JSON.parse(readFileSync(join(folder, 'node_modules/rangeferry/dist/job.schema.json'), 'utf8')).properties
      .datasets,
  );
  assert.ok(!existsSync(join(folder, 'node_modules/rangeferry/dist/package')));
  console.log(`Installed from ${name}: run and demo work.`);
  return folder;
}

try {
  await client.db('one').collection('items').insertOne({ _id: 1 });
  if (process.argv.includes('--git')) {
    const head = run(ROOT, 'git', 'rev-parse', 'HEAD').trim();
    await installAndUse('git', `git+${pathToFileURL(ROOT)}#${head}`);
  }
  const tarball = run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', scratch)
    .trim()
    .split('\n')
    .at(-1);
  const folder = await installAndUse('tarball', join(scratch, tarball));

  writeFileSync(join(folder, 'program.ts'), PROGRAM);
  const options = [
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--types',
    'node',
  ];
  run(
    folder,
    join(ROOT, 'node_modules/.bin/tsc'),
    ...options,
    '--typeRoots',
    join(ROOT, 'node_modules/@types'),
    'program.ts',
  );
  assert.equal(run(folder, process.execPath, 'program.js', mongod.uri).trim(), '1');
  console.log('A typed program runs a job through the library.');
} finally {
  await client.close();
  await mongod.stop();
  rmSync(scratch, { recursive: true, force: true });
}
