import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { FLAG_SECRETS, withFlagSecrets } from '../../../local/cli/flag-secrets.js';
import { jobFromArguments } from '../../../local/cli/job-from-arguments.js';
import { EnvironmentSecrets } from '../../../shared/secrets/environment-secrets.js';

const folder = mkdtempSync(join(tmpdir(), 'rangeferry-job-'));
after(() => rmSync(folder, { recursive: true }));

function saved(text: string) {
  const path = join(folder, 'job.yaml');
  writeFileSync(path, text);
  return path;
}

const SHOUTED = `NAME: shop
Source: { SECRET: old, Consistency: one }
Target: { Secret: new }
DATASETS: [{ FROM: a.b, TO: c.d }]
Exclude: [a.x]
MAXLANES: 0
`;

test('flags go before a file in any letter case', async () => {
  const flags = { name: 'other', from: 'mongodb://127.0.0.1', into: 'e.*', exclude: ['a.y'], maxLanes: 2 };
  const { name, source, datasets, exclude, maxLanes } = await jobFromArguments(saved(SHOUTED), flags);
  assert.deepEqual(
    [name, source, datasets, exclude, maxLanes],
    [
      'other',
      { secret: FLAG_SECRETS.from, consistency: 'ONE' },
      [{ from: 'a.b', to: 'e.*' }],
      ['a.x', 'a.y'],
      2,
    ],
  );
});

test('only what came from the file is blamed on a line', async () => {
  await assert.rejects(
    jobFromArguments(saved(SHOUTED), { name: '?' }),
    /name: must be .*maxLanes \(line 6\)/,
  );
});

test('--filter is neither rounded nor cut down to the last of two keys', async () => {
  const withFilter = (filter: string) => jobFromArguments(saved(SHOUTED), { maxLanes: 1, filter });
  assert.deepEqual((await withFilter('{"A": " 1"}')).datasets[0]?.filter, { A: ' 1' });
  await assert.rejects(withFilter('{"id": 9007199254740993}'), /filter: .*beyond 2\^53/);
  await assert.rejects(withFilter('{"n": {"$gt": 1}, "n": {"$lt": 5}}'), /--filter: .*twice/);
  await assert.rejects(withFilter('{n: 1}'), /--filter: it is not JSON/);
});

test('a file that is absent, a folder or huge is refused', async () => {
  await assert.rejects(jobFromArguments(join(folder, 'none'), {}), /does not exist/);
  await assert.rejects(jobFromArguments(folder, {}), /is a folder/);
  const path = saved('');
  truncateSync(path, 2 ** 26);
  await assert.rejects(jobFromArguments(path, {}), /over 1 MB/);
});

test('quotes that a shell left around a connection string are dropped', async () => {
  const plain = { from: 'mongodb://127.0.0.1:1', to: 'mongodb://127.0.0.1:2', include: ['a.*'] };
  const quoted = { ...plain, from: `'${plain.from}'\r\n` };
  assert.deepEqual(await jobFromArguments(undefined, quoted), await jobFromArguments(undefined, plain));
  assert.equal(await withFlagSecrets(new EnvironmentSecrets({}), quoted).get(FLAG_SECRETS.from), plain.from);
});
