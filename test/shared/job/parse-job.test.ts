import assert from 'node:assert/strict';
import { test } from 'node:test';
import { z } from 'zod';
import { parseJob, parseWith } from '../../../shared/job/parse-job.js';
import { jobFileSchema, shapeAt } from '../../../shared/job/shape.js';
import { JOB, refusalOf } from './samples.js';

const refusal = (changes: object) => refusalOf(() => parseJob({ ...JOB, ...changes }));

test('a job that is not from a file is taken strictly, with suggestions', () => {
  assert.match(refusal({ Verify: 'off' }), /Verify: unknown field \(did you mean "verify"\?\)/);
  assert.match(refusal({ max_rejects: 1 }), /did you mean "maxRejects"/);
  assert.match(refusal({ budget: { colour: 1 } }), /budget.colour: unknown field \(known: percent, /);
  assert.match(refusal({ maxRejects: '5' }), /maxRejects: must be a number/);
  assert.match(refusal({ datasets: [{ from: 'a.b', filter: { id: 2 ** 53 } }] }), /filter: .*beyond 2\^53/);
  const schema = z.strictObject({ limit: z.string().transform(Number) });
  assert.match(
    refusalOf(() => parseWith(schema, { limt: '1' }, 'query')),
    /did you mean "limit"/,
  );
});

test('a connection string is neither accepted nor repeated, except as data in a filter', () => {
  const uri = 'mongodb://ann:hunter2@db.example/shop';
  for (const changes of [{ [uri]: 1 }, { name: uri }, { exclude: [uri] }, { datasets: [{ from: uri }] }])
    assert.doesNotMatch(refusal(changes), /hunter2/);
  assert.ok(parseJob({ ...JOB, datasets: [{ from: 'a.b', filter: { uri } }] }));
});

test('depth is bounded before validation', () => {
  let filter = {};
  for (let level = 0; level < 100_000; level++) filter = { a: filter };
  assert.match(refusal({ datasets: [{ from: 'a.b', filter }] }), /nested more than 64/);
});

test('the JSON Schema describes what people write', () => {
  const schema = jobFileSchema();
  assert.deepEqual(schema.required, ['name', 'source', 'target', 'datasets']);
  assert.match(shapeAt(schema, ['datasets', 0, 'shardKey'])?.description ?? '', /shard key/);
  const fromJson = z.fromJSONSchema(schema);
  assert.ok(fromJson.safeParse({ ...JOB, $schema: 'x' }).success);
  assert.ok(!fromJson.safeParse({ ...JOB, colour: 'x' }).success);
});
