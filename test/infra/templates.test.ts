import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { fileURLToPath } from 'node:url';
import { parse as parseYaml } from 'yaml';
import { PLATFORM_SETTINGS, SETTINGS } from '../../shared/azure/settings.js';
import { parametersOf, parse, problemsIn, propertyValues } from './bicep.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const read = (...path: string[]) => readFileSync(join(root, ...path), 'utf8');
const templates = Object.fromEntries(
  readdirSync(join(root, 'infra'))
    .filter((file) => file.endsWith('.bicep'))
    .map((file) => [file, read('infra', file)]),
);
const app = parse(templates['app.bicep']);

/** `env.NAME`, `env['NAME']`, `{ NAME } = env`, `readSetting(env, 'NAME')` and a binding's `'%NAME%'`. */
function settingsReadBy(source: string): string[] {
  const patterns = [
    /\benv(?:\??\.|\['|, ')([A-Z]\w+)/g,
    /\{([\w\s,]+)\} = (?:process\.)?env\b/g,
    /'%(\w+)%'/g,
  ];
  return patterns.flatMap((pattern) =>
    [...source.matchAll(pattern)].flatMap(([, names]) => names.match(/\w+/g)!),
  );
}

it('has templates whose syntax, names and module calls are sound', () => {
  assert.deepEqual(problemsIn(templates), []);
});

it('would notice a slip in a template', () => {
  const slips: [string, string, string, RegExp][] = [
    ['app.bicep', 'httpsOnly: true', 'httpsOnly: {', /syntax error/],
    ['app.bicep', '${clientId}', '${client}', /client is not defined/],
    ['app.bicep', 'union(', 'unoin(', /unoin is not defined/],
    ['network.bicep', 'id: network.id', 'id: network.id, x: role', /role is not defined/],
    ['network.bicep', 'var links', 'var first = link\nvar links', /link is not defined/],
    ['main.bicep', 'subnetId:', 'subnet:', /app.bicep takes no subnet,.*needs subnetId/],
    ['main.bicep', 'app.outputs.url', 'app.outputs.uri', /has no output uri/],
  ];
  for (const [file, right, wrong, expected] of slips) {
    assert.match(
      problemsIn({ ...templates, [file]: templates[file].replace(right, wrong) }).join(),
      expected,
    );
  }
});

it('provides every setting that the deployed code reads', () => {
  assert.deepEqual(settingsReadBy("process.env.AA + env['BB']; const { CC } = env; '%DD%'"), [
    'AA',
    'BB',
    'CC',
    'DD',
  ]);
  const inCode = ['shared', 'functions'].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' })
      .filter((file) => file.endsWith('.ts'))
      .flatMap((file) => settingsReadBy(read(folder, file))),
  );
  const inTemplate = [...propertyValues(app, 'appSettings')[0].matchAll(/name: '(\w+)'/g)].map(
    ([, name]) => name,
  );
  const provided = new Set([...inTemplate, ...Object.values(PLATFORM_SETTINGS)]);
  assert.deepEqual(
    [...Object.values(SETTINGS), ...inCode].filter((name) => !provided.has(name)),
    [],
  );
});

it('lets azd set every parameter, and documents each variable', () => {
  const { parameters } = JSON.parse(read('infra/main.parameters.json'));
  assert.deepEqual(Object.keys(parameters), parametersOf(parse(templates['main.bicep'])).all);
  for (const [, variable] of JSON.stringify(parameters).matchAll(/\$\{(?!AZURE_)(\w+)/g)) {
    assert.ok(read('docs/deploy.md').includes(`\`${variable}\``), variable);
  }
});

it('deploys the package to the site, on Node 22, with no instance kept ready', () => {
  const [[name, service]] = Object.entries<{ dist: string }>(parseYaml(read('azure.yaml')).services);
  assert.deepEqual(propertyValues(app, "'azd-service-name'"), [`'${name}'`]);
  assert.equal(service.dist, 'dist/package');
  assert.deepEqual(propertyValues(app, 'version'), ["'22'"]);
  assert.deepEqual(propertyValues(app, 'alwaysReady'), []);
});

it('uses no keys, and keeps payloads out of the logs', () => {
  assert.deepEqual(propertyValues(parse(templates['services.bicep']), 'allowSharedKeyAccess'), ['false']);
  assert.doesNotMatch(Object.values(templates).join(), /listKeys/i);
  assert.equal(JSON.parse(read('host.json')).extensions.durableTask.tracing.traceInputsAndOutputs, false);
});
