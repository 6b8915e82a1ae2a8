import assert from 'node:assert/strict';
import { test } from 'node:test';
import { stringify } from 'yaml';
import { parseJob } from '../../shared/job/parse-job.js';
import { JOB, JSON_JOB, read, YAML_JOB } from '../shared/job/samples.js';
import type { Random } from '../support/random.js';
import { damagedBytes, damagedText, forSeeds, unlessRefused } from './fuzz.js';

const REFUSED = /^Refusal: The job .*line \d+/;
const MARK = 'hunter';
const PASTED = [`mongodb://ann:a,${MARK},b@db.example/x`, `HostName=db.example;Password=${MARK};Port=1`];
const PIECES = [
  ...'{}[]:,"\'#&*!|>?%@\\ \t\n\0é',
  '- ',
  ': ',
  '&a ',
  '*a ',
  '<<: ',
  '\n---\n',
  '//',
  '/*',
  '1e999',
];

test('a damaged file is a job that can be stored, or a refusal with a line and no password', () =>
  forSeeds(600, (random) => {
    const pieces = [...PIECES, ...PASTED, ...PASTED.map((text) => `\n${text}: `), '__proto__', 'constructor'];
    const text = damagedText(random, random.pick([YAML_JOB, JSON_JOB]), pieces);
    const bytes = Buffer.from(text, random.pick(['utf8', 'utf8', 'utf16le'] as const));
    const job = unlessRefused(
      REFUSED,
      () => read(random.below(8) ? bytes : damagedBytes(random, bytes)),
      MARK,
    );
    if (job) assert.deepEqual(parseJob(JSON.parse(JSON.stringify(job))), job);
  }));

function randomData(random: Random, depth: number): Record<string, unknown> {
  const text = () => random.text([...PIECES, 'Name', '007', 'null', 'true', '2025-01-31'], 3);
  const scalar = () => random.pick([text(), null, false, random.below(2 ** 53), -random.below(999) / 7 - 1]);
  const value = () =>
    depth > 0 ? random.pick([scalar(), randomData(random, depth - 1), random.some(2, scalar)]) : 1;
  return Object.fromEntries(random.some(3, () => [`k${text()}`, value()]));
}

test('any filter comes out of JSON and YAML as it went in', () =>
  forSeeds(100, (random) => {
    const job = { ...JOB, datasets: [{ from: 'a.b', filter: randomData(random, 2) }] };
    for (const text of [JSON.stringify(job), stringify(job, { defaultStringType: 'QUOTE_DOUBLE' })])
      assert.deepEqual(read(text).datasets, job.datasets);
  }));
