import type { Address, Side } from '../database/database.js';
import { Refusal } from '../errors.js';
import { isInline, parseTlsSettings, secretIn, TLS_OPTIONS, type TlsSettings } from './tls-settings.js';

const DEFAULT_PORT = 9042;
const COSMOS_PORT = 10350;
const FORMS =
  'cassandra://user:password@host1,host2:9042?dc=NAME&tls=true, ' +
  "or the portal's HostName=...;Username=...;Password=...;Port=10350";
const OPTIONS = ['dc', 'hosts', 'tls', ...TLS_OPTIONS];
/** Options that add up when they are repeated. Of any other, the last one counts. */
const LISTS = ['servername', 'pin'];
const URL_FORM = /^cassandra:\/\//i;
const HOST = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(.*))?$/i;

export interface CassandraAddress extends Address, TlsSettings {
  /** The hosts without ports or brackets, as a certificate would name them. */
  names: string[];
  /** Where the nodes that the hosts tell of listen. */
  port: number;
  credentials?: { username: string; password: string };
  dataCenter?: string;
  /** Dial no node but the hosts. */
  listedOnly: boolean;
  tls: boolean;
}

interface Parts {
  hosts: string;
  port?: string;
  username?: string;
  /** The first is the one to send; the others are spellings to keep out of messages. */
  passwords: string[];
  options: Map<string, string>;
  /** The options before they were decoded, where the form has an encoding. */
  encoded?: Map<string, string>;
}

type Refuse = (problem: string) => never;

export function parseAddress(connectionString: string, side: Side): CassandraAddress {
  const refuse: Refuse = (problem) => {
    throw new Refusal(`The ${side}'s connection string ${problem}.`);
  };
  const text = connectionString.trim();
  const parts = URL_FORM.test(text) ? urlParts(text, refuse) : portalParts(text, refuse);
  const { username, passwords, options } = parts;
  if ([...options.keys()].some((name) => !OPTIONS.includes(name))) {
    refuse(`has an unknown option; the options are ${OPTIONS.join(', ')}`);
  }
  if ([...options.values()].includes('')) refuse('has an option without a value');
  if (Boolean(username) !== Boolean(passwords[0]))
    refuse('needs both a user name and a password, or neither');

  const listed = parts.hosts.split(',').map((host) => parseHost(host, refuse));
  const portText = parts.port ?? listed.findLast((host) => host.port !== undefined)?.port;
  const port = portText === undefined ? DEFAULT_PORT : parsePort(portText, refuse);
  const hosts = options.get('hosts')?.toLowerCase() ?? 'all';
  if (hosts !== 'all' && hosts !== 'listed') refuse('must give hosts as listed or all');
  const needsTls = TLS_OPTIONS.find((name) => options.has(name));
  const tls = options.get('tls')?.toLowerCase() ?? String(port === COSMOS_PORT || needsTls !== undefined);
  if (tls !== 'true' && tls !== 'false') refuse('must give tls as true or false');
  if (tls === 'false' && needsTls) refuse(`names a ${needsTls} but turns tls off; remove one of the two`);
  const settings = parseTlsSettings(options, refuse);
  // Cassandra's MutualTlsAuthenticator goes by the certificate, but still waits for an answer to its challenge.
  const nobody = settings.cert === undefined ? undefined : { username: '', password: '' };
  return {
    hosts: listed.map((host) => `${host.name}:${host.port ? parsePort(host.port, refuse) : port}`),
    names: listed.map((host) => host.name.replace(/^\[|\]$/g, '')),
    port,
    secrets: [...new Set([...passwords, ...privateOptions(parts)].filter(Boolean))],
    credentials: username && passwords[0] ? { username, password: passwords[0] } : nobody,
    dataCenter: options.get('dc'),
    listedOnly: hosts === 'listed',
    tls: tls === 'true',
    ...settings,
  };
}

/** The string with one option set, in whichever form it has. The value must need no encoding. */
export function withOption(connectionString: string, name: string, value: string): string {
  const text = connectionString.trim();
  if (!URL_FORM.test(text)) return `${text};${name}=${value}`;
  return `${text}${text.includes('?', text.lastIndexOf('@')) ? '&' : '?'}${name}=${value}`;
}

/** Keys and passphrases that the string itself holds, in both spellings. */
function privateOptions({ options, encoded }: Parts): string[] {
  return ['ca', 'cert', 'key', 'passphrase'].flatMap((name) => {
    const value = options.get(name) ?? '';
    const isPrivate = name === 'passphrase' ? !secretIn(value) : isInline(value);
    return isPrivate ? [value, encoded?.get(name) ?? ''] : [];
  });
}

/** Not `new URL`: that takes one host only, and cuts a pasted password at its first `/`, `?` or `#`. */
function urlParts(text: string, refuse: Refuse): Parts {
  const rest = text.slice('cassandra://'.length);
  const at = rest.lastIndexOf('@');
  const credentials = rest.slice(0, Math.max(0, at));
  // Read the other way, the password would go to whatever follows the @ in an option.
  if (mayHoldOptions(credentials))
    refuse('can be read in two ways; write @ in an option as %40, and ? in the password as %3F');
  const [username, password] = cut(credentials, ':');
  const [location, query] = cut(rest.slice(at + 1), '?');
  const [hosts, path] = cut(location, '/');
  if (path) refuse('has a path after its hosts; name the keyspace in --include or in the datasets');
  const encoded = optionsOf(
    query
      .split('&')
      .filter(Boolean)
      .map((pair) => cut(pair, '=')),
  );
  return {
    hosts,
    username: decoded(username),
    passwords: [/[@:/?#[\]]/.test(password) ? password : decoded(password), password],
    options: new Map([...encoded].map(([name, value]) => [name, decoded(value)])),
    encoded,
  };
}

/**
 * Whether what stands before the last @ could as well be hosts and options. A password may hold `?key=` or the like,
 * as long as it does not read as hosts followed by options that can hold an @.
 */
function mayHoldOptions(credentials: string): boolean {
  if (/\?(dc|tls|ca)=/i.test(credentials)) return true;
  const [before, ...queries] = credentials.split(new RegExp(`\\?(?=(?:${OPTIONS.join('|')})=)`, 'i'));
  const isHost = (text: string): boolean => /^\d*$/.test(text.replace(HOST, '$2'));
  const endsInHosts = (text = ''): boolean =>
    text
      .slice(text.lastIndexOf('@') + 1)
      .replace(/\/$/, '')
      .split(',')
      .every(isHost);
  const canHoldAt = new RegExp(`^cert=|&(${OPTIONS.join('|')})=`, 'i');
  return queries.some((query, at) => canHoldAt.test(query) && endsInHosts(queries[at - 1] ?? before));
}

function optionsOf(pairs: [string, string][]): Map<string, string> {
  const options = new Map<string, string>();
  for (const [spelling, value] of pairs) {
    const name = spelling.toLowerCase();
    const earlier = LISTS.includes(name) ? options.get(name) : undefined;
    options.set(name, earlier === undefined ? value : `${earlier},${value}`);
  }
  return options;
}

function portalParts(text: string, refuse: Refuse): Parts {
  const pairs = text.split(';').filter((pair) => pair.trim() !== '');
  const options = optionsOf(
    pairs.map((pair) => cut(pair, '=')).map(([name, value]) => [name.trim(), value.trim()]),
  );
  const take = (name: string): string | undefined => {
    const value = options.get(name);
    options.delete(name);
    return value;
  };
  return {
    hosts: take('hostname') ?? refuse(`must look like ${FORMS}`),
    port: take('port') ?? String(COSMOS_PORT),
    username: take('username'),
    passwords: [take('password') ?? ''],
    options,
  };
}

function parseHost(text: string, refuse: Refuse): { name: string; port?: string } {
  const [, name, port] = HOST.exec(text) ?? [];
  if (name === undefined) refuse(`has a missing or malformed host; it must look like ${FORMS}`);
  return { name: name.toLowerCase(), port };
}

function parsePort(text: string, refuse: Refuse): number {
  const port = /^\d{1,5}$/.test(text) ? Number(text) : 0;
  if (port < 1 || port > 65_535) refuse('has a port that is not a number from 1 to 65535');
  return port;
}

function cut(text: string, separator: string): [string, string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, ''] : [text.slice(0, at), text.slice(at + 1)];
}

/** Text that is not valid percent-encoding was pasted raw. */
function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
