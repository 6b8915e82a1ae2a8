const known = new Set<string>();

/** From now on, this process removes the value from whatever it logs or stores. */
export function neverShow(secret: string): void {
  // Blanking a very short one would garble every message, and so show what it is.
  if (secret.length >= 4) known.add(secret);
}

export function redact(text: string): string {
  let clean = text;
  for (const secret of [...known].sort((a, b) => b.length - a.length))
    clean = clean.replaceAll(secret, '***');
  return clean.replace(/(:\/\/[^\s/:@]*:)\S*@/g, '$1***@').replace(/(password\s*=)[^;\s.]+/gi, '$1***');
}
