import { homedir } from 'node:os';
import { join } from 'node:path';

/** Not the working directory: the same command must find its migration from any terminal. */
export function stateFolder(options: { state?: string }): string {
  return options.state ?? (process.env.RANGEFERRY_STATE || join(homedir(), '.rangeferry'));
}
