import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { startServerProcess } from '../../../local/servers/child.js';
import { onFreePort } from '../../../local/servers/free-port.js';
import { provideMongod } from '../../../local/servers/mongod-binary.js';

const command = await provideMongod();
const start = (...args: string[]) =>
  startServerProcess({ name: 'mongod', command, args, ready: /Waiting for connections/i });

test('a server whose port is taken before it listens starts on another', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'rangeferry-port-'));
  const rival = createServer();
  t.after(() => {
    rival.close();
    rmSync(folder, { recursive: true, force: true });
  });
  const ports: number[] = [];
  const server = await onFreePort(async (port) => {
    if (ports.push(port) === 1) await once(rival.listen(port, '127.0.0.1'), 'listening');
    const noSocketFile = process.platform === 'win32' ? [] : ['--nounixsocket'];
    return start('--dbpath', folder, '--bind_ip', '127.0.0.1', '--port', String(port), ...noSocketFile);
  });
  await server.stop();
  assert.notEqual(ports.at(-1), ports[0]);
});

test('any other failure to start is not tried again', async () => {
  let starts = 0;
  const failing = onFreePort(() => (starts++, start('--no-such-option')));
  await assert.rejects(failing, /mongod ended while starting.*no-such-option/s);
  assert.equal(starts, 1);
});
