import { app } from '@azure/functions';
import * as df from 'durable-functions';
import { tick } from '../../shared/schedule/tick.js';
import { logTo } from '../logging.js';
import { invocationOf } from './invocation.js';

const { Completed, Failed, Terminated } = df.OrchestrationRuntimeStatus;

app.timer('tick', {
  schedule: '0 * * * * *',
  extraInputs: [df.input.durableClient()],
  async handler(_timer, context) {
    const { engine, launcher, client } = await invocationOf(context);
    const purgeHistories = (before: Date): Promise<unknown> =>
      client.purgeInstanceHistoryBy({
        createdTimeFrom: new Date(0),
        createdTimeTo: before,
        runtimeStatus: [Completed, Failed, Terminated],
      });
    await tick({ engine, launcher, purgeHistories, log: logTo(context), now: Date.now() });
  },
});
