import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { csvCell, exportLines, type ExportFormat } from '../../../local/cli/export.js';

const exported = async (items: { key: string }[], format: ExportFormat) =>
  (await Readable.from(exportLines<{ key: string }>(Readable.from(items), format, ['key'])).toArray()).join(
    '\n',
  );

test('a cell that starts like a formula stays text, and no cell breaks its row', () => {
  for (const start of ['=', '+', '-', '@', ' =', '＝']) assert.equal(csvCell(`${start}1`), `'${start}1`);
  assert.equal(csvCell('\t=1'), "'\\u0009=1");
  assert.equal(csvCell('a,"b"\n=c'), '"a,""b""\\u000a=c"');
  assert.equal(csvCell('a;=1'), '"a;=1"');
  assert.equal(csvCell('p = -1'), 'p = -1');
});

test('a list of any length is one JSON value, or a line an item', async () => {
  for (const count of [0, 1, 3]) {
    const items = Array.from({ length: count }, (_, index) => ({ key: `k${index}` }));
    assert.deepEqual(JSON.parse(await exported(items, 'json')), items);
    assert.equal(await exported(items, 'jsonl'), items.map((item) => JSON.stringify(item)).join('\n'));
    assert.equal(await exported(items, 'csv'), ['key', ...items.map(({ key }) => key)].join('\n'));
  }
});
