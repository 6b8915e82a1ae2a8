// A small app on the real SDK. Tests import it only through a host's load().
import { app } from '@azure/functions';
import * as df from 'durable-functions';
import { probe } from './fixture.js';

df.app.activity('echo', {
  handler: (input, context) => {
    context.warn('echoing %j', input);
    return input;
  },
});
df.app.activity('probe', { handler: (input) => probe.activity(input) });

// Each test writes its own orchestrator; these two names run whatever it put into the probe.
df.app.orchestration('main', (context) => probe.main(context.df, df));
df.app.orchestration('child', (context) => probe.child(context.df, df));

const extraInputs = [df.input.durableClient()];
app.timer('tick', {
  schedule: '* * * * * *',
  extraInputs,
  handler: (timer, context) => probe.tick(df.getClient(context), timer),
});

const describeRequest = (name) => (request) => ({
  jsonBody: { name, params: request.params, query: request.query.get('q') },
});
app.http('item', { route: 'items/{id}', methods: ['GET', 'DELETE'], handler: describeRequest('item') });
app.http('newest', { route: 'items/newest', methods: ['GET'], handler: describeRequest('newest') });
app.http('files', { route: 'files/{*path}', methods: ['GET'], handler: describeRequest('files') });
app.http('pages', { route: 'pages/{page?}', methods: ['GET'], handler: describeRequest('pages') });
app.http('guarded', {
  methods: ['POST'],
  authLevel: 'function',
  extraInputs,
  handler: (request, context) => probe.http(request, df.getClient(context)),
});
