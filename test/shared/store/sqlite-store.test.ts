import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, describe, it } from 'node:test';
import { fileURLToPath } from 'node:url';
import Database from 'libsql';
import { openSqliteStore, SQLITE_FILE } from '../../../shared/store/sqlite-store.js';
import { STORE_FORMAT } from '../../../shared/store/store.js';
import { storeContract } from './contract.js';

const root = mkdtempSync(join(tmpdir(), 'rangeferry-store-'));
after(() => rmSync(root, { recursive: true, force: true }));
const newFolder = () => mkdtempSync(join(root, 'state-'));

async function startWriter(folder: string, times: number) {
  const script = fileURLToPath(new URL('sqlite-writer.ts', import.meta.url));
  const child = spawn(process.execPath, ['--import', 'tsx', script, folder, String(times)], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close');
  await once(child.stdout, 'data');
  return { child, closed };
}

describe('the SQLite store', () => {
  storeContract(() => {
    const folder = newFolder();
    return () => openSqliteStore(folder);
  });

  it('is shared by processes that open a new folder at once', async () => {
    const folder = join(newFolder(), 'new');
    const writers = await Promise.all([1, 2, 3, 4].map(() => startWriter(folder, 100)));
    for (const { child } of writers) child.stdin.end();
    for (const { closed } of writers) assert.deepEqual(await closed, [0, null]);
    assert.equal((await openSqliteStore(folder).get('p', 'count'))!.value, 400);
  });

  it('keeps every acknowledged write when its process is killed', async () => {
    const folder = newFolder();
    const { child, closed } = await startWriter(folder, 50_000);
    let acknowledged = 0;
    child.stdout.on('data', (dots: Buffer) => {
      acknowledged += dots.length;
      if (acknowledged > 200) child.kill('SIGKILL');
    });
    child.stdin.end();
    await closed;
    const store = openSqliteStore(folder);
    const { value, version } = (await store.get<number>('p', 'count'))!;
    assert.ok(
      value === acknowledged || value === acknowledged + 1,
      `${value} stored, ${acknowledged} acknowledged`,
    );
    assert.ok(await store.replace('p', 'count', 0, version));
  });

  it('makes its folder and files private', async () => {
    const folder = join(newFolder(), 'new');
    await openSqliteStore(folder).create('p', 'k', 1);
    assert.equal(readdirSync(folder).length, 3);
    for (const name of ['.', ...readdirSync(folder)])
      assert.equal(statSync(join(folder, name)).mode & 0o077, 0);
  });

  it('refuses a later format', async () => {
    const folder = newFolder();
    await openSqliteStore(folder).close();
    new Database(join(folder, SQLITE_FILE)).exec(`PRAGMA user_version = ${STORE_FORMAT + 1}`);
    assert.throws(() => openSqliteStore(folder), { name: 'Refusal', message: /later rangeferry/ });
  });

  it('refuses a damaged file and leaves it as it is', () => {
    const file = join(newFolder(), SQLITE_FILE);
    writeFileSync(file, 'notes '.repeat(1000));
    assert.throws(() => openSqliteStore(join(file, '..')), { name: 'Refusal', message: /is damaged/ });
    assert.equal(readFileSync(file, 'utf8'), 'notes '.repeat(1000));
  });

  it('refuses a folder that is a file', () => {
    const file = join(newFolder(), 'file');
    writeFileSync(file, '');
    assert.throws(() => openSqliteStore(file), { name: 'Refusal', message: /cannot be used.*--state/ });
  });

  it('rejects calls after it was closed', async () => {
    const store = openSqliteStore(newFolder());
    await store.close();
    await store.close();
    await assert.rejects(store.get('p', 'k'), /is closed/);
  });
});
