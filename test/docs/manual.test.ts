// Holds the manual to the product: its links, its job examples and its commands.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { MongoClient } from 'mongodb';
import { parse } from 'yaml';
import { createProgram } from '../../local/cli/program.js';
import { seedShop } from '../../local/demo/shop.js';
import { startMongod } from '../../local/servers/mongod.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { parseJob } from '../../shared/job/parse-job.js';
import { fieldNames, jobFileSchema, shapeAt } from '../../shared/job/shape.js';
import { cli, tempFolder } from '../support/cli.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(root, 'docs'))
    .filter((file) => file.endsWith('.md'))
    .map((file) => `docs/${file}`),
];
const read = (page: string) => readFileSync(join(root, page), 'utf8');
const blocks = (page: string, language: string) =>
  [...read(page).matchAll(new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``, 'g'))].map(([, text]) => text);

/** The arguments of each `rangeferry` line, up to a comment, a redirection or a pipe. */
function commandsOf(page: string) {
  const lines = blocks(page, 'sh').flatMap((block) => block.replaceAll('\\\n', ' ').split('\n'));
  return lines
    .filter((line) => line.startsWith('rangeferry '))
    .map((line) => {
      const words = line.match(/'[^']*'|"[^"]*"|\S+/g)!;
      const end = words.findIndex((word) => /^[#>|&]/.test(word));
      return words.slice(1, end < 0 ? undefined : end).map((word) => word.replace(/^(['"])(.*)\1$/, '$2'));
    });
}

test('every link leads to a file and a heading that exist', () => {
  for (const page of pages) {
    for (const [, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(root, target)), `${page}: ${target}`);
      if (!anchor) continue;
      const anchors = [...read(target).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
      assert.ok(anchors.includes(anchor), `${page}: ${target}#${anchor}`);
    }
  }
});

test('every YAML example is a valid job, or part of one', () => {
  const least = {
    name: 'shop',
    source: { secret: 'a' },
    target: { secret: 'b' },
    datasets: [{ from: 'a.b' }],
  };
  const examples = pages.flatMap((page) => blocks(page, 'yaml'));
  assert.ok(examples.length >= 5);
  for (const example of examples)
    assert.doesNotThrow(() => parseJob({ ...least, ...parse(example) }), example);
});

test('every example command is one that the command line takes', async () => {
  const commands = pages.flatMap(commandsOf);
  assert.ok(commands.length >= 10);
  for (const args of commands) {
    const program = createProgram(() => undefined);
    let called = false;
    for (const command of program.commands) command.action(() => void (called = true));
    await program.parseAsync(args, { from: 'user' });
    assert.ok(called, args.join(' '));
  }
});

test('the reference pages name every command, flag and job field', () => {
  for (const command of createProgram(() => undefined).commands) {
    for (const word of [command.name(), ...command.options.map(({ long }) => long)]) {
      assert.match(read('docs/cli.md'), new RegExp(`[\` ]${word}[\` ]`), `docs/cli.md lacks ${word}`);
    }
  }
  const schema = jobFileSchema();
  for (const field of [...fieldNames(schema), ...fieldNames(shapeAt(schema, ['datasets', 0]))]) {
    assert.ok(read('docs/jobs.md').includes(`\`${field}\``), `docs/jobs.md lacks ${field}`);
  }
});

test("the README's commands, and the job of the job reference, migrate the sample shop", async (t) => {
  const [source, target] = await Promise.all([startMongod({}), startMongod({})]);
  const simulator = await startMongoSimulator({ upstream: target.uri });
  t.after(() => Promise.all([simulator.stop(), source.stop(), target.stop()]));
  await seedShop(source.uri, { scale: 0.1 });
  const env = {
    RANGEFERRY_SECRET_SHOP_SOURCE: source.uri,
    RANGEFERRY_SECRET_SHOP_TARGET: simulator.uri,
    RANGEFERRY_STATE: tempFolder(),
  };
  const file = join(tempFolder(), 'shop.yaml');
  const values: Record<string, string> = { $SOURCE: source.uri, $TARGET: simulator.uri, 'shop.yaml': file };
  const client = await MongoClient.connect(simulator.uri);
  t.after(() => client.close());

  for (const [page, commands] of Object.entries({
    'README.md': commandsOf('README.md'),
    'docs/jobs.md': [['run', 'shop.yaml']],
  })) {
    writeFileSync(file, blocks(page, 'yaml')[0]);
    for (const args of commands) {
      const { code, all } = await cli(
        args.map((arg) => values[arg] ?? arg),
        env,
      );
      assert.equal(code, 0, `${args.join(' ')}\n${all}`);
      if (args[0] !== 'run') continue;
      assert.match(all, /identical/);
      // Each example starts from an empty account.
      await client.db('shop').dropDatabase();
    }
  }
});
