export const KINDS = ['missing', 'different', 'extra'] as const;
export type DifferenceKind = (typeof KINDS)[number];

/** A record that is not the same on both sides, as it is stored. */
export interface Difference {
  /** Opaque; finds the record again. */
  key: string;
  /** The key as a person would write it. */
  keyText: string;
  kind: DifferenceKind;
  fields?: string[];
  reason?: string;
  /** The fingerprint of the target's record, as the verification saw it. */
  seen?: string[];
  /** The source has another record under this key. */
  twin?: boolean;
}

export function isDifference(standing: string): standing is DifferenceKind {
  return (KINDS as readonly string[]).includes(standing);
}
