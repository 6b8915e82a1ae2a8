import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseJob } from '../../../shared/job/parse-job.js';
import { HEAD, JOB, JSON_JOB, read, refusalOf, YAML_JOB } from './samples.js';

const clean = parseJob(JOB);
const refusal = (content: string | Buffer) => refusalOf(() => read(content));
const withFilter = (filter: string) => `${HEAD}datasets:\n  - from: a.b\n    filter:\n      ${filter}\n`;
const filterOf = (filter: string) => read(withFilter(filter)).datasets[0]?.filter;

test('every encoding and line ending gives the same job', () => {
  for (const sample of [YAML_JOB, JSON_JOB])
    for (const ending of ['\n', '\r\n', '\r'])
      for (const mark of ['', '\uFEFF']) {
        const text = mark + sample.replaceAll('\n', ending);
        const wide = () => Buffer.from(text, 'utf16le');
        for (const bytes of [Buffer.from(text), wide(), wide().swap16()])
          assert.deepEqual(read(bytes), clean);
      }
});

test('a legacy code page is refused with its line', () => {
  assert.match(refusal(Buffer.from(YAML_JOB, 'latin1')), /line 5: .*Save the file as UTF-8/);
});

test('JSON may have comments, trailing commas and $schema', () => {
  const text = JSON_JOB.replace('{', '// shop\n{ /* a */ "$schema": "./job.json",').replace(/\n\}$/, ',\n}');
  assert.deepEqual(read(text), clean);
});

test('letter case, stray spaces and quotes are forgiven outside the filter', () => {
  const text = JSON_JOB.replace(/"(name|datasets|from|autoscaleMax|filter|off)"/g, (word) =>
    word.toUpperCase(),
  )
    .replace('"secret": "old"', '" Secret ": " old\\n"')
    .replace('4000', '" 4000"')
    .replace('false', '"False"');
  assert.deepEqual(read(text), clean);
  assert.deepEqual(filterOf('{ a: 1, A: "1", " a": "true", From: no }'), {
    a: 1,
    A: '1',
    ' a': 'true',
    From: 'no',
  });
});

test('scalars that are meant as text stay as written', () => {
  const job = read(
    `${HEAD.replace('shop', '2024').replace('old', '007')}datasets: [{ from: 1.10, to: 1.0e3 }]`,
  );
  assert.deepEqual(
    [job.name, job.source.secret, job.datasets],
    ['2024', '007', [{ from: '1.10', to: '1.0e3' }]],
  );
});

test('anchors and merges work, and an emptied list is empty', () => {
  const job = read(
    `${HEAD}datasets:\n- &a { from: a.b, ranges: 4 }\n- { <<: *a, From: a.c }\nexclude:\n---\n`,
  );
  assert.deepEqual([job.datasets[1], job.exclude], [{ from: 'a.c', ranges: 4 }, []]);
});

test('what is ambiguous or wrong is refused with its line and cause', () => {
  for (const [text, expected] of [
    [`${YAML_JOB}verify: full`, /line 13: this field is given twice/],
    [`${YAML_JOB}Verify: full`, /line 13: this field is given twice/],
    [JSON_JOB.replace('"code"', '"Status"'), /line 21: this field is given twice/],
    [`${YAML_JOB}maxRejects: 1.000`, /line 13: the dot .* thousands/],
    [`${YAML_JOB}maxRejects: 1,000`, /maxRejects \(line 13\): must be a number/],
    [`${YAML_JOB}maxRejects:`, /maxRejects \(line 13\): has no value/],
    [`${YAML_JOB}---\n${YAML_JOB}`, /line 14: a second document/],
    [YAML_JOB.replace('shop.*', '*.orders'), /line 9: .* Put it in quotes/],
    [YAML_JOB.replace('  percent', '\tpercent'), /line 11: .*tab/],
    [
      YAML_JOB.replace('preserve', 'presreve'),
      /datasets\[0\].presreve \(line 7\): .*did you mean "preserve"/,
    ],
    [YAML_JOB.replace('percent: 80', 'PERCENT: 800'), /budget.percent \(line 11\)/],
    [YAML_JOB.replace('from: shop.*', 'to: shop.*'), /datasets\[1\].from \(line 9\): is required/],
    [JSON_JOB.replace('"shop",', '"shop"'), /line 3: .*comma expected/],
    [withFilter(''), /filter \(line 6\): has no value/],
    [`\`\`\`yaml\n${YAML_JOB}`, /line 1: .*Markdown fence/],
    [YAML_JOB.replace('verify: ', 'verify:\u00a0'), /line 12: .*no-break space/],
    ['# nothing', /empty/],
  ] as const)
    assert.match(refusal(text), expected);
});

test('a filter is never rounded or left to match nothing', () => {
  for (const [filter, expected] of [
    ['id: 9007199254740993', /filter \(line 7\): .*\$numberLong/],
    ['price: 0.12345678901234567891', /line 7: .*\$numberDecimal/],
    ['placed: { $gte: 2025-01-01 }', /line 7: .*\$date/],
    ['placed: { $in: [2025-01-01T10:00:00Z] }', /line 7: .*\$date/],
    ['placed: { $date: 2025-01-01T10:00:00 }', /line 7.*time zone/],
    ['placed: { $date: 01/02/2025 }', /line 7.*time zone/],
    ['zip: 01234', /line 7: .*number or text/],
    ['status: “open”', /line 7: .*curly/],
    ['status:', /line 7: a value is missing/],
    ['__proto__: 1', /line 7.*__proto__/],
  ] as const)
    assert.match(refusal(withFilter(filter)), expected);
  assert.deepEqual(
    filterOf('{ a: { $numberLong: 9007199254740993 }, b: { $date: 2025-01-01 }, c: "2025-01-01", d: null }'),
    { a: { $numberLong: '9007199254740993' }, b: { $date: '2025-01-01' }, c: '2025-01-01', d: null },
  );
});

test('size, expansion and depth are bounded', () => {
  assert.match(refusal(`${YAML_JOB}#${'x'.repeat(2 ** 20)}`), /over 1 MB/);
  const levels = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`);
  assert.match(refusal(['a0: &a0 some-text', ...levels].join('\n')), /aliases expand/);
  for (const text of [
    'a: &a [*a]',
    'a: &a { <<: *a }',
    ...['[', '{"a":', '- ', '? ', '{"a":[}'].map((x) => x.repeat(50_000)),
  ])
    assert.match(refusal(text), /nested more than/);
});
