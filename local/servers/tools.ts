import { execFile } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';

/** Something must be installed first. The message says it all: print it without a stack trace. */
export class PrerequisiteError extends Error {
  override readonly name = 'PrerequisiteError';
}

export function findOnPath(program: string): string | undefined {
  const file = process.platform === 'win32' ? `${program}.exe` : program;
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return folders.map((folder) => join(folder, file)).find(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** Runs a program to its end. If it fails, throws a `PrerequisiteError` of `advice` and its last words. */
export async function runTool(program: string, args: string[], advice: string): Promise<void> {
  try {
    await promisify(execFile)(program, args, { maxBuffer: 64 * 1024 * 1024 });
  } catch (error) {
    const { stdout, stderr } = error as { stdout?: string; stderr?: string };
    const lastLine = (stderr || stdout || '').trim().split('\n').at(-1);
    throw new PrerequisiteError(lastLine ? `${advice} (${lastLine})` : advice, { cause: error });
  }
}
