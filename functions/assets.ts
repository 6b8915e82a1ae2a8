import { readFile } from 'node:fs/promises';

/** Where scripts/build-dashboard.js puts a file. Run from source, the app takes it from dist too. */
export function assetUrl(file: string): URL {
  const folder = import.meta.url.endsWith('.ts') ? '../dist/functions/dashboard' : './dashboard';
  return new URL(`${folder}/${file}`, import.meta.url);
}

export async function readAsset(file: string): Promise<string> {
  try {
    return await readFile(assetUrl(file), 'utf8');
  } catch (cause) {
    throw new Error(`The dashboard's ${file} is not built. Run "npm run build".`, { cause });
  }
}
