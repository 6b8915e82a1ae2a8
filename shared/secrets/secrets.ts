/** Where connection strings, certificates and webhook URLs come from. A job holds only their names. */
export interface Secrets {
  /** The value, without surrounding white space or quotes. Rejects with a `Refusal` that never holds a value. */
  get(name: string): Promise<string>;
  /** Drops a cached value, so that the next `get` sees a rotated one. */
  forget(name: string): void;
}
