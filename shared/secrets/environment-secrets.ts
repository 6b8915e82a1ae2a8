import { Refusal } from '../errors.js';
import { cleanSecret, ensureSecretName } from './secret-text.js';
import type { Secrets } from './secrets.js';

/** The variable that holds a secret: `shop-source` is in `RANGEFERRY_SECRET_SHOP_SOURCE`. */
export function secretVariable(name: string): string {
  return `RANGEFERRY_SECRET_${name.toUpperCase().replaceAll('-', '_')}`;
}

export class EnvironmentSecrets implements Secrets {
  readonly #env: Readonly<Record<string, string | undefined>>;

  constructor(env: Readonly<Record<string, string | undefined>>) {
    this.#env = env;
  }

  get(name: string): Promise<string> {
    return new Promise((resolve) => resolve(this.#read(name)));
  }

  forget(): void {
    // Nothing is cached.
  }

  #read(name: string): string {
    ensureSecretName(name);
    const variable = secretVariable(name);
    const value = cleanSecret(this.#env[variable] ?? '');
    if (value === '') {
      const state = this.#env[variable] === undefined ? 'is not set' : 'is empty';
      throw new Refusal(`The secret "${name}" ${state}. Put its value in the variable ${variable}.`);
    }
    return value;
  }
}
