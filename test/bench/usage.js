// Loaded into a contestant, to tell its CPU time and peak memory when it ends.
import { existsSync, readFileSync } from 'node:fs';
import process from 'node:process';

const STATUS = '/proc/self/status';

process.on('exit', () => {
  const usage = process.resourceUsage();
  // On Linux, maxRSS starts at the size of the parent, which here holds the simulators.
  if (existsSync(STATUS)) usage.maxRSS = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(STATUS, 'utf8'))[1]);
  process.stderr.write(`usage ${JSON.stringify(usage)}\n`);
});
