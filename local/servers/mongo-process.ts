import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServerProcess, type ServerProcess } from './child.js';
import { onFreePort } from './free-port.js';

/** One mongod or mongos that listens, and is not yet part of anything. */
export interface MongoProcess {
  port: number;
  /** Ends the server and removes its data. */
  stop(): Promise<void>;
  /** Shuts down cleanly, then starts on the same port with the same data. */
  restart(): Promise<void>;
}

export interface MongodProcessOptions {
  command: string;
  replicaSet?: string;
  clusterRole?: 'configsvr' | 'shardsvr';
  /** Demands sign-in. The members of a set or cluster know each other by this key. */
  key?: string;
  ttlMonitorSleepSecs?: number;
}

export interface MongosProcessOptions {
  command: string;
  /** The config servers, as `set/host:port`. */
  configServers: string;
  key?: string;
}

export const HOST = '127.0.0.1';

export function startMongodProcess(options: MongodProcessOptions): Promise<MongoProcess> {
  const { command, replicaSet, clusterRole, key, ttlMonitorSleepSecs } = options;
  const args = ['--wiredTigerCacheSizeGB', '0.25'];
  if (replicaSet) args.push('--replSet', replicaSet, '--oplogSize', '512');
  if (clusterRole) args.push(`--${clusterRole}`);
  // By default the documents of a moved chunk stay for 15 minutes, and keep it from moving back.
  if (clusterRole === 'shardsvr') args.push('--setParameter', 'orphanCleanupDelaySecs=0');
  if (ttlMonitorSleepSecs) args.push('--setParameter', `ttlMonitorSleepSecs=${ttlMonitorSleepSecs}`);
  return startProcess('mongod', command, key, (folder) => ['--dbpath', folder, ...args]);
}

export function startMongosProcess(options: MongosProcessOptions): Promise<MongoProcess> {
  return startProcess('mongos', options.command, options.key, () => ['--configdb', options.configServers]);
}

async function startProcess(
  name: string,
  command: string,
  key: string | undefined,
  ownArguments: (folder: string) => string[],
): Promise<MongoProcess> {
  const folder = await mkdtemp(join(tmpdir(), `rangeferry-${name}-`));
  const removeFolder = (): Promise<void> => rm(folder, { recursive: true, force: true });
  try {
    const args = [...ownArguments(folder), ...(await commonArguments(folder, key))];
    const launch = (port: number): Promise<ServerProcess> =>
      startServerProcess({
        name,
        command,
        args: [...args, '--port', String(port)],
        ready: /Waiting for connections/i,
        temporaryFolder: folder,
      });
    return await onFreePort(async (port) => {
      let server = await launch(port);
      return {
        port,
        async stop() {
          await server.stop();
          await removeFolder();
        },
        async restart() {
          await server.stop('SIGTERM');
          server = await launch(port);
        },
      };
    });
  } catch (error) {
    await removeFolder();
    throw error;
  }
}

async function commonArguments(folder: string, key: string | undefined): Promise<string[]> {
  const args = ['--bind_ip', HOST, '--quiet'];
  args.push('--setParameter', 'enableTestCommands=1');
  args.push('--setParameter', 'diagnosticDataCollectionEnabled=false');
  if (process.platform !== 'win32') args.push('--nounixsocket');
  if (key) {
    const keyFile = join(folder, 'members.key');
    await writeFile(keyFile, key, { mode: 0o600 });
    args.push('--keyFile', keyFile);
  }
  return args;
}
