import { isIP } from 'node:net';

/** The options whose value may be `secret:NAME`. */
export const MATERIALS = ['ca', 'cert', 'key', 'passphrase'] as const;
export const TLS_OPTIONS = ['servername', 'pin', ...MATERIALS] as const;

export type Material = (typeof MATERIALS)[number];

/** Each material is as the string gave it: a path, the text itself, or a secret. */
export interface TlsSettings extends Partial<Record<Material, string>> {
  /** What a certificate must name, in place of the hosts. */
  serverNames: string[];
  /** SHA-256 fingerprints, spelled as Node and openssl spell them. */
  pins: string[];
}

export function parseTlsSettings(
  options: Map<string, string>,
  refuse: (problem: string) => never,
): TlsSettings {
  const list = (name: string): string[] => options.get(name)?.split(',') ?? [];
  const [ca, cert, key, passphrase] = MATERIALS.map((name) => options.get(name));
  if (key !== undefined && cert === undefined) refuse('has a key but no cert; add the client certificate');
  if (passphrase !== undefined && cert === undefined && ca === undefined)
    refuse('has a passphrase but no cert; add the client certificate');

  const serverNames = list('servername').map((name) => name.trim().toLowerCase());
  if (!serverNames.every((name) => isIP(name) || /^[\w.-]{1,253}$/.test(name)))
    refuse('must give servername as host names without ports, separated by commas');
  const pins = list('pin').map(
    (pin) =>
      fingerprintIn(pin) ??
      refuse(
        'must give pin as SHA-256 fingerprints of 64 hexadecimal digits, separated by commas, ' +
          'as "openssl x509 -noout -fingerprint -sha256" or "keytool -list" prints them',
      ),
  );
  return { serverNames, pins, ca, cert, key, passphrase };
}

/** Drops the label that openssl or keytool puts before it. */
function fingerprintIn(text: string): string | undefined {
  const digits = text
    .toUpperCase()
    .replace(/[\s:]/g, '')
    .replace(/^(CERTIFICATEFINGERPRINT\()?SHA2?-?256\)?(FINGERPRINT)?=?/, '');
  return /^[\dA-F]{64}$/.test(digits) ? digits.replace(/..(?!$)/g, '$&:') : undefined;
}

/** `secret:NAME` names a secret. Once fetched, it travels on as `secret:NAME:BASE64`, so that messages can still name it. */
export function secretIn(setting: string): { name: string; value?: string } | undefined {
  const [, name, value] = /^secret:(.*?)(?::([\w-]+))?$/is.exec(setting) ?? [];
  return name === undefined
    ? undefined
    : { name, value: value && Buffer.from(value, 'base64url').toString() };
}

export function fetchedSecret(name: string, value: string): string {
  return `secret:${name}:${Buffer.from(value).toString('base64url')}`;
}

/** Whether a ca, cert or key is the thing itself, as PEM or base64, and not a path. */
export function isInline(setting: string): boolean {
  return setting.includes('-----BEGIN ') || /^(MI|LS0t)[\w+/=\s]{100,}$/.test(setting);
}
