import { join } from 'node:path';
import { announce, findIn, findOnPath, PrerequisiteError, runTool } from './tools.js';

const INSTALLERS = ['micromamba', 'mamba', 'conda'];
// The first two are for Linux and macOS, the rest for Windows.
const PROGRAM_FOLDERS = ['bin', 'lib/jvm/bin', 'Library/lib/jvm/bin', 'Library/bin', 'Scripts'];

/** Makes the environment `prefix` with one package from conda-forge, such as `openjdk=17`. */
export async function installFromCondaForge(
  spec: string,
  prefix: string,
  { dependencies = true } = {},
): Promise<void> {
  const installer = INSTALLERS.map(findOnPath).find(Boolean);
  if (!installer) {
    throw new PrerequisiteError('Fetching from conda-forge needs micromamba, mamba or conda on PATH.');
  }
  announce(`Fetching ${spec} from conda-forge.`);
  const args = ['create', '--yes', '--quiet', '--prefix', prefix, '--override-channels'];
  args.push('--channel', 'conda-forge', ...(dependencies ? [] : ['--no-deps']), spec);
  await runTool(installer, args, `${spec} could not be fetched from conda-forge.`);
}

export function programOfEnvironment(prefix: string, program: string): string {
  const folders = PROGRAM_FOLDERS.map((folder) => join(prefix, folder));
  const [path] = findIn(folders, program);
  if (!path)
    throw new PrerequisiteError(`${prefix} holds no ${program}. Delete it to have it fetched again.`);
  return path;
}
