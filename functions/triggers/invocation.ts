import type { InvocationContext } from '@azure/functions';
import * as df from 'durable-functions';
import type { Engine } from '../../shared/engine.js';
import type { Launcher } from '../../shared/migration/control.js';
import { EngineOperations, type Operations } from '../../shared/operations.js';
import { services } from '../services.js';
import { DurableLauncher } from './durable-launcher.js';

/** What a trigger works with. */
export interface Invocation {
  engine: Engine;
  client: df.DurableClient;
  launcher: Launcher;
  operations: Operations;
}

/** The function must have a `durableClient` input. */
export async function invocationOf(context: InvocationContext): Promise<Invocation> {
  const client = df.getClient(context);
  const { engine, launcher = new DurableLauncher(client, engine.migrations) } = await services();
  return { engine, client, launcher, operations: new EngineOperations(engine, launcher) };
}
