import { existsSync, readFileSync } from 'node:fs';

export interface LinuxRelease {
  /** Such as `debian` or `rocky`. */
  id: string;
  /** The distributions that it derives from. */
  like: string[];
  /** The major version. A rolling release has none, and counts as newer than any. */
  version: number;
}

/** This machine's distribution. Its `id` is empty where there is none. */
export function linuxRelease(): LinuxRelease {
  const file = ['/etc/os-release', '/usr/lib/os-release'].find((path) => existsSync(path));
  return parseOsRelease(file ? readFileSync(file, 'utf8') : '');
}

export function parseOsRelease(text: string): LinuxRelease {
  const field = (name: string): string => new RegExp(`^${name}=["']?([^"'\\n]*)`, 'm').exec(text)?.[1] ?? '';
  return {
    id: field('ID'),
    like: field('ID_LIKE').split(' ').filter(Boolean),
    version: Number.parseInt(field('VERSION_ID'), 10) || Infinity,
  };
}
