// Loaded into a process of the command line, to signal it at an exact write to its store.
// Plain JavaScript, as the built command runs without a TypeScript loader.
import { writeSync } from 'node:fs';
import process from 'node:process';

const { module, folder, signal, phase, after, applied } = JSON.parse(process.env.RANGEFERRY_TEST_TRAP);
const { openSqliteStore } = await import(module);
const sample = openSqliteStore(folder);
await sample.close();
const store = Object.getPrototypeOf(sample);

let current;
let passed = 0;

function spring() {
  writeSync(2, 'The trap has sprung.\n');
  process.kill(process.pid, signal);
}

for (const method of ['create', 'replace', 'put']) {
  const write = store[method];
  store[method] = async function (partition, key, value, version) {
    if (partition === 'migrations' && value.state !== 'pending')
      current = value.state === 'completed' ? 'finish' : value.phase;
    // In the copy, only checkpoints that hold progress count.
    const fits = partition !== 'hosts' && current === phase && (phase !== 'copy' || value?.counts?.read > 0);
    // A quick copy may have fewer checkpoints than were reckoned with, and then its range's last one is taken.
    const due = fits && passed <= after && (passed++ === after || (phase === 'copy' && value.done));
    if (due) passed = Infinity;
    if (due && !applied) spring();
    const result = await write.call(this, partition, key, value, version);
    if (due && applied) spring();
    return result;
  };
}
