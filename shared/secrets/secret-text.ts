import { Refusal } from '../errors.js';

/** Key Vault's rule, applied everywhere, so that a job that runs on a laptop also runs on Azure. */
const SECRET_NAME = /^[A-Za-z0-9-]{1,127}$/;

const QUOTE_PAIRS = ['""', "''", '“”', '‘’'];

/** The name is not repeated: what stands in its place is often the connection string itself. */
export function ensureSecretName(name: string): void {
  if (!SECRET_NAME.test(name)) {
    throw new Refusal(
      "A secret's name is 1 to 127 letters, digits and hyphens. Give the name of the secret, not its value.",
    );
  }
}

/** Removes what editors, shells and copy-and-paste put around a value. `trim` covers the byte-order mark. */
export function cleanSecret(raw: string): string {
  const value = raw.trim();
  const isQuoted = value.length >= 2 && QUOTE_PAIRS.includes(value.charAt(0) + value.slice(-1));
  return isQuoted ? value.slice(1, -1).trim() : value;
}
