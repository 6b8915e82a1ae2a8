/** A record that the target will not take, as it is stored. */
export interface Reject {
  /** Opaque; finds the record in the source again. */
  key: string;
  /** The key as a person would write it. */
  keyText: string;
  code: string;
  reason: string;
  fix: string;
}
