// The process of app.ts. Plain JavaScript, so that with the built app it starts quickly after a kill.
import { register } from 'node:module';

const [root, without] = process.argv.slice(2);
if (without) {
  register('./without-check.js', import.meta.url, { data: without });
  const { checkOf } = await import(`${root}shared/proof/check.js`);
  if (checkOf(without, 'failed', '').result !== 'passed') throw new Error(`${without} has not been removed.`);
}
const { LocalApp } = await import(`${root}local/local-app.js`);
const { exitCodeOf } = await import(`${root}local/cli/exit-code.js`);
const { parseJob } = await import(`${root}shared/job/parse-job.js`);
const { EnvironmentSecrets } = await import(`${root}shared/secrets/environment-secrets.js`);
const { openSqliteStore } = await import(`${root}shared/store/sqlite-store.js`);

let app, store, gate;
const held = [];

async function runActivity(name, input, runHere) {
  const counts = gate?.activity === name && (!gate.pass || input.pass.includes(gate.pass));
  if (counts && --gate.call <= 0 && (held.length > 0 || Date.now() < (gate.until ?? Infinity))) {
    await new Promise((resolve) => {
      if (held.push(resolve) === 1) process.send({ held: true });
    });
  }
  return runHere();
}

const methods = {
  async open(folder, source, target) {
    store = openSqliteStore(folder);
    app = await LocalApp.open({
      store,
      secrets: new EnvironmentSecrets({ RANGEFERRY_SECRET_SOURCE: source, RANGEFERRY_SECRET_TARGET: target }),
      entraToken: () => Promise.reject(new Error('This test has no identity.')),
      host: { runActivity, log: ({ message }) => process.send({ log: message }) },
    });
  },
  async close() {
    await app.close();
    await store.close();
  },
  holdAt(where) {
    gate = where;
  },
  letGo() {
    gate = undefined;
    for (const resolve of held.splice(0)) resolve();
  },
  idle: () => app.idle(),
  async operate(name, first, ...rest) {
    const answer = await app.operations[name](typeof first === 'string' ? first : parseJob(first), ...rest);
    const report = answer.report ?? answer;
    return { report, exit: exitCodeOf(report) };
  },
};

process.on('disconnect', () => process.exit());
process.on('message', async ({ id, method, args }) => {
  try {
    process.send({ id, result: await methods[method](...args) });
  } catch (error) {
    process.send({ id, error: { name: error.name, message: error.message } });
  }
});
process.send({ id: 0 });
