// Loads the package in the current folder as Azure's worker does, and checks what it registers.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { App } from '../dist/local/host/core.js';

const TRIGGERS = ['orchestrationTrigger', 'activityTrigger', 'httpTrigger', 'timerTrigger'];
const load = (file) => import(pathToFileURL(file).href);

const app = await App.load(() => load(JSON.parse(readFileSync('package.json', 'utf8')).main));
for (const trigger of TRIGGERS)
  assert.ok(app.all(trigger).length > 0, `The package registers no ${trigger}.`);

// Part of the engine is imported on demand, and would otherwise show a missing dependency only on Azure.
for (const file of readdirSync('dist/shared', { recursive: true })) {
  if (file.endsWith('.js')) await load(join('dist/shared', file));
}

const { readAsset } = await load('dist/functions/assets.js');
for (const file of ['index.html', 'main.js', 'page.css', 'icon.svg']) await readAsset(file);

const counts = TRIGGERS.map((trigger) => `${app.all(trigger).length} ${trigger}`);
console.log(`The package loads on Node ${process.versions.node}: ${counts.join(', ')}`);
