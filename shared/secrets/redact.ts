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
  // What follows is for text that was never parsed, such as a mistyped argument.
  return clean
    .replace(/(:\/\/[^\s/:@]*:)\S*@/g, '$1***@')
    .replace(/(password\s*=)[^;\s.]+/gi, '$1***')
    .replace(/([?&;]\s*passphrase\s*=)[^&;\n]+/gi, '$1***')
    .replace(/([?&;]\s*(?:ca|cert|key)\s*=)(?:MI|LS0t)[\w+/=%]{100,}/gi, '$1***')
    .replace(/(-----BEGIN[\w %]{1,20}PRIVATE(?: |%20)KEY-----).*?(-----END|$)/gs, '$1***$2');
}
