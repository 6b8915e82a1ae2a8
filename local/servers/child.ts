import { spawn, type ChildProcess } from 'node:child_process';
import type { Writable } from 'node:stream';
import { PortTakenError } from './free-port.js';

export interface ServerProcessOptions {
  /** The server's name in error messages. */
  name: string;
  command: string;
  args: string[];
  /** Output that says the server accepts connections. */
  ready: RegExp;
  /** Removed if this process dies while the server runs. After `stop`, it is the caller's to remove. */
  temporaryFolder?: string;
  env?: NodeJS.ProcessEnv;
  /** Default 120,000. */
  startTimeoutMs?: number;
}

export interface ServerProcess {
  /** Ends the server (by default with SIGKILL) and waits until it is gone. */
  stop(signal?: NodeJS.Signals): Promise<void>;
  signal(signal: NodeJS.Signals): void;
}

const KEPT_OUTPUT_CHARACTERS = 4000;
const PORT_TAKEN = /address already in use|is in use by another process|only one usage of each socket/i;

// The shell becomes the server and leaves a watcher on descriptor 3. A line there dismisses the watcher;
// the end of the pipe means that the parent died, even by SIGKILL, which no exit handler would see.
const WATCHDOG = `
folder=$1; shift
(read -r _ <&3 || { kill -9 $$; [ -z "$folder" ] || { sleep 1; rm -rf "$folder"; }; }) >/dev/null 2>&1 &
exec "$@" 3<&-`;

/** Starts a server that cannot outlive this process, and waits until it is ready. */
export async function startServerProcess(options: ServerProcessOptions): Promise<ServerProcess> {
  const child = spawnWatched(options);
  const ended = new Promise<void>((resolve) => {
    child.once('exit', () => resolve()).once('error', () => resolve());
  });
  const stop = async (signal: NodeJS.Signals = 'SIGKILL'): Promise<void> => {
    child.kill(signal);
    await ended;
  };
  try {
    await untilReady(child, options);
  } catch (error) {
    await stop();
    throw error;
  }
  return { stop, signal: (signal) => void child.kill(signal) };
}

function spawnWatched({ command, args, env, temporaryFolder = '' }: ServerProcessOptions): ChildProcess {
  // Windows ends the children of a Node process together with it.
  if (process.platform === 'win32') return spawn(command, args, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  // Detached, so that Ctrl-C leaves the server up while its client winds down.
  const child = spawn('/bin/sh', ['-c', WATCHDOG, 'sh', temporaryFolder, command, ...args], {
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  const watcher = child.stdio[3] as Writable;
  watcher.on('error', () => watcher.destroy());
  child.once('exit', () => watcher.end('\n'));
  return child;
}

function untilReady(child: ChildProcess, options: ServerProcessOptions): Promise<void> {
  const { name, ready, startTimeoutMs = 120_000 } = options;
  return new Promise((resolve, reject) => {
    let output = '';
    let portTaken = false;
    const fail = (what: string): void => {
      clearTimeout(timer);
      const message = `${name} ${what}. Its last output:\n${output}`;
      reject(portTaken ? new PortTakenError(`A port of ${name} is in use. ${message}`) : new Error(message));
    };
    const timer = setTimeout(() => fail(`was not ready after ${startTimeoutMs / 1000} s`), startTimeoutMs);
    const read = (chunk: Buffer): void => {
      const text = output + chunk.toString();
      output = text.slice(-KEPT_OUTPUT_CHARACTERS);
      portTaken ||= PORT_TAKEN.test(text);
      if (!ready.test(text)) return;
      clearTimeout(timer);
      // Keep draining: a server blocks once its pipe is full.
      for (const stream of [child.stdout, child.stderr]) stream?.off('data', read).resume();
      resolve();
    };
    for (const stream of [child.stdout, child.stderr]) stream?.on('data', read);
    child.once('error', (error) => fail(`could not be started (${error.message})`));
    child.once('close', (code, signal) => fail(`ended while starting (${signal ?? `exit code ${code}`})`));
  });
}
