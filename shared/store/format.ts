import { Refusal } from '../errors.js';
import { STORE_FORMAT } from './store.js';

const NAME = /^[A-Za-z0-9._:-]{1,200}$/;

/** Sorts after every character that a key may hold. */
export const PAST_EVERY_KEY = '~';

/** Both stores take the same names, so that what works on a laptop works on Azure. */
export function ensureNames(partition: string, keys: readonly string[] = []): void {
  for (const name of [partition, ...keys]) {
    if (!NAME.test(name)) {
      throw new Refusal(
        `${JSON.stringify(name.slice(0, 60))} cannot name a stored entry: use 1 to 200 of A-Z a-z 0-9 . _ : -`,
      );
    }
  }
}

export function ensureFormat(found: number, where: string): void {
  if (found > STORE_FORMAT) {
    throw new Refusal(
      `${where} was written by a later rangeferry (format ${found}; this one reads up to ${STORE_FORMAT}). Upgrade rangeferry.`,
    );
  }
}

export function toJson(key: string, value: unknown): string {
  const json = JSON.stringify(value) as string | undefined;
  if (json === undefined) throw new TypeError(`The value for ${key} is not JSON.`);
  return json;
}
