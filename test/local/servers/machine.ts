// A machine with only the programs, cache and download site that a test gives it.
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { TestContext } from 'node:test';
import { findOnPath } from '../../../local/servers/tools.js';

export const NEEDS_SH = { skip: process.platform === 'win32' && 'The stand-in programs are shell scripts.' };

const BASIC_TOOLS = ['tar', 'gzip', 'rm', 'sleep'].map((name) => [name, findOnPath(name)!] as const);

export async function bareMachine(t: TestContext) {
  const root = mkdtempSync(join(tmpdir(), 'rangeferry-machine-'));
  const bin = join(root, 'bin');
  const cache = join(root, 'cache');
  for (const folder of [bin, cache]) mkdirSync(folder);
  for (const [name, path] of BASIC_TOOLS) symlinkSync(path, join(bin, name));

  const requests: string[] = [];
  const files = new Map<RegExp, string | Buffer>();
  const server = createServer(({ url = '' }, response) => {
    requests.push(url);
    const content = [...files].findLast(([pattern]) => pattern.test(url))?.[1];
    response.writeHead(content ? 200 : 404, { 'content-length': content ? Buffer.byteLength(content) : 0 });
    response.end(content);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const site = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  const before = { ...process.env };
  t.after(() => {
    for (const name of Object.keys(process.env)) delete process.env[name];
    Object.assign(process.env, before);
    server.close().closeAllConnections();
    rmSync(root, { recursive: true, force: true });
  });
  for (const name of Object.keys(before)) {
    if (/^(JAVA_HOME|RANGEFERRY_TEST_|PLAYWRIGHT_)|_proxy$/i.test(name)) delete process.env[name];
  }
  Object.assign(process.env, {
    PATH: bin,
    RANGEFERRY_CACHE: cache,
    RANGEFERRY_MONGODB_MIRROR: site,
    PLAYWRIGHT_DOWNLOAD_HOST: site,
    PLAYWRIGHT_BROWSERS_PATH: join(root, 'browsers'),
  });

  return {
    root,
    cache,
    requests,
    serve: (pattern: RegExp, content: string | Buffer) => void files.set(pattern, content),
    /** Writes a shell script at `path` under the root, where `bin` is on PATH. */
    program(path: string, script: string) {
      const file = join(root, path);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
      return file;
    },
  };
}
