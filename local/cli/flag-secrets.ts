import { Refusal } from '../../shared/errors.js';
import { cleanSecret } from '../../shared/secrets/secret-text.js';
import type { Secrets } from '../../shared/secrets/secrets.js';
import type { CommonOptions } from './options.js';

/** The names under which a job refers to `--from` and `--to`, so that the strings themselves are never stored. */
export const FLAG_SECRETS = { from: 'command-line-from', to: 'command-line-to' } as const;

export function withFlagSecrets(secrets: Secrets, options: CommonOptions): Secrets {
  return {
    get(name) {
      const flag = name === FLAG_SECRETS.from ? 'from' : name === FLAG_SECRETS.to ? 'to' : undefined;
      if (flag === undefined) return secrets.get(name);
      const given = options[flag];
      if (given !== undefined) return Promise.resolve(cleanSecret(given));
      return Promise.reject(
        new Refusal(
          `This migration began with --${flag}, which is never stored. Give --from and --to again.`,
        ),
      );
    },
    forget: (name) => secrets.forget(name),
  };
}
