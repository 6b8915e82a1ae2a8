import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Refusal } from '../../../shared/errors.js';
import type { Own } from '../../demo/stage.js';
import { PrerequisiteError } from '../../servers/tools.js';
import type { CommonOptions, JobOptions } from '../options.js';
import { createProgram } from '../program.js';
import { tell } from '../terminal.js';
import { run } from './run.js';

const DEMOS = {
  mongo: { server: 'mongod', load: () => import('../../demo/mongo.js') },
  cassandra: { server: 'Cassandra', load: () => import('../../demo/cassandra.js') },
};

export type DemoName = keyof typeof DEMOS;

/** Runs the real `run` command between throwaway servers. */
export async function demo(name: DemoName, options: CommonOptions): Promise<number> {
  const running: { stop(): Promise<void> }[] = [];
  const own: Own = async (starting) => {
    const started = await starting;
    running.unshift(started);
    return started;
  };
  const scratch = await mkdtemp(join(tmpdir(), 'rangeferry-demo-'));
  try {
    tell(
      `Starting ${DEMOS[name].server} with sample data, and the Cosmos DB simulator. The first time, it is downloaded.`,
    );
    const stage = await (await DEMOS[name].load()).setUp(own);
    const args = ['run', ...stage.arguments, '--name', 'demo'];
    tell('', `$ rangeferry ${args.map((arg) => (/[*?&]/.test(arg) ? `'${arg}'` : arg)).join(' ')}`, '');
    let code = 0;
    const common = ['--state', options.state ?? scratch, ...(options.json ? ['--json'] : [])];
    // Said before the summary, so that the proof comes last.
    const observe = (): void =>
      tell('', `The simulator ${stage.observed()}. Nothing here reached Azure.`, '');
    const program = createProgram(() => undefined);
    program.commands
      .find((command) => command.name() === 'run')
      ?.action(
        async (path: string | undefined, job: JobOptions) => void (code = await run(path, job, observe)),
      );
    await program.parseAsync([...args, ...common], { from: 'user' });
    return code;
  } catch (error) {
    throw error instanceof PrerequisiteError ? new Refusal(error.message) : error;
  } finally {
    for (const server of running) await server.stop();
    await rm(scratch, { recursive: true, force: true });
  }
}
