import { execFile } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';

/** Something must be installed first. The message says it all: print it without a stack trace. */
export class PrerequisiteError extends Error {
  override readonly name = 'PrerequisiteError';
}

const SUFFIXES = process.platform === 'win32' ? ['.exe', '.cmd', '.bat'] : [''];

export function foldersOnPath(): string[] {
  return (process.env.PATH ?? '').split(delimiter).filter(Boolean);
}

/** Every copy of `program` in `folders`, in their order. */
export function findIn(folders: string[], program: string): string[] {
  return folders
    .flatMap((folder) => SUFFIXES.map((suffix) => join(folder, program + suffix)))
    .filter(isProgram);
}

export function findOnPath(program: string): string | undefined {
  return findIn(foldersOnPath(), program)[0];
}

export function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/**
 * Runs a program to its end, and gives all that it printed.
 * If it fails, throws a `PrerequisiteError` of `advice` and its last words.
 */
export async function runTool(
  program: string,
  args: string[],
  advice: string,
  options: { cwd?: string; env?: NodeJS.ProcessEnv } = {},
): Promise<string> {
  // Windows runs a batch file only through its shell.
  const shell = /\.(cmd|bat)$/i.test(program);
  const word = (text: string): string => (shell ? `"${text}"` : text);
  try {
    const settings = { ...options, shell, maxBuffer: 64 * 1024 * 1024 };
    const running = promisify(execFile)(word(program), args.map(word), settings);
    // A program that asks a question must fail, not wait.
    running.child.stdin?.end();
    const { stdout, stderr } = await running;
    return stdout + stderr;
  } catch (error) {
    const { stdout, stderr } = error as { stdout?: string; stderr?: string };
    const reason = lastWords(stderr?.trim() || stdout?.trim() || '');
    throw new PrerequisiteError(reason ? `${advice} (${reason})` : advice, { cause: error });
  }
}

/** Maven and Node end a failure with stock lines, so the first lines that name an error say more. */
function lastWords(output: string): string | undefined {
  const lines = output.split('\n').map((line) => line.trim());
  const errors = lines.filter((line) => /^(\[ERROR\]|Error:) /.test(line));
  return [...new Set(errors)].slice(0, 2).join(' ') || lines.at(-1);
}

/**
 * Tries each way to get something until one works. If none does, throws a `PrerequisiteError` that
 * begins with `missing`, says why each way failed, and ends with `advice`.
 */
export async function firstWayThatWorks<Found>(
  missing: string,
  ways: (() => Promise<Found>)[],
  advice: string,
): Promise<Found> {
  const reasons: string[] = [];
  for (const way of ways) {
    try {
      return await way();
    } catch (error) {
      if (!(error instanceof PrerequisiteError)) throw error;
      reasons.push(`  - ${error.message}`);
    }
  }
  throw new PrerequisiteError([missing, ...reasons, advice].join('\n'));
}

/** Says why the next minutes will be quiet. Not on standard output, which may be JSON. */
export function announce(step: string): void {
  process.stderr.write(`${step}\n`);
}
