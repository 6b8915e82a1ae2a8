import type { Address, Side } from '../database/database.js';
import { Refusal } from '../errors.js';

const DEFAULT_PORT = 9042;
const COSMOS_PORT = 10350;
const FORMS =
  'cassandra://user:password@host1,host2:9042?dc=NAME&tls=true, ' +
  "or the portal's HostName=...;Username=...;Password=...;Port=10350";

export interface CassandraAddress extends Address {
  /** The hosts without ports or brackets, as a certificate would name them. */
  names: string[];
  /** Where the nodes that the hosts tell of listen. */
  port: number;
  credentials?: { username: string; password: string };
  dataCenter?: string;
  /** Dial no node but the hosts. */
  listedOnly: boolean;
  tls: boolean;
  /** A private CA: PEM text, or the path of a file that holds it. */
  ca?: string;
}

interface Parts {
  hosts: string;
  port?: string;
  username?: string;
  /** The first is the one to send; the others are spellings to keep out of messages. */
  passwords: string[];
  options: Map<string, string>;
}

type Refuse = (problem: string) => never;

export function parseAddress(connectionString: string, side: Side): CassandraAddress {
  const refuse: Refuse = (problem) => {
    throw new Refusal(`The ${side}'s connection string ${problem}.`);
  };
  const text = connectionString.trim();
  const parts = /^cassandra:\/\//i.test(text) ? urlParts(text, refuse) : portalParts(text, refuse);
  const { username, passwords, options } = parts;
  if ([...options.keys()].some((name) => !['dc', 'hosts', 'tls', 'ca'].includes(name))) {
    refuse('has an unknown option; the options are dc, hosts, tls and ca');
  }
  if ([...options.values()].includes('')) refuse('has an option without a value');
  if (Boolean(username) !== Boolean(passwords[0]))
    refuse('needs both a user name and a password, or neither');

  const listed = parts.hosts.split(',').map((host) => parseHost(host, refuse));
  const portText = parts.port ?? listed.findLast((host) => host.port !== undefined)?.port;
  const port = portText === undefined ? DEFAULT_PORT : parsePort(portText, refuse);
  const hosts = options.get('hosts')?.toLowerCase() ?? 'all';
  if (hosts !== 'all' && hosts !== 'listed') refuse('must give hosts as listed or all');
  const ca = options.get('ca');
  const tls = options.get('tls')?.toLowerCase() ?? String(port === COSMOS_PORT || ca !== undefined);
  if (tls !== 'true' && tls !== 'false') refuse('must give tls as true or false');
  if (tls === 'false' && ca !== undefined) refuse('names a ca but turns tls off; remove one of the two');
  return {
    hosts: listed.map((host) => `${host.name}:${host.port ? parsePort(host.port, refuse) : port}`),
    names: listed.map((host) => host.name.replace(/^\[|\]$/g, '')),
    port,
    secrets: [...new Set(passwords.filter(Boolean))],
    credentials: username && passwords[0] ? { username, password: passwords[0] } : undefined,
    dataCenter: options.get('dc'),
    listedOnly: hosts === 'listed',
    tls: tls === 'true',
    ca,
  };
}

/** Not `new URL`: that takes one host only, and cuts a pasted password at its first `/`, `?` or `#`. */
function urlParts(text: string, refuse: Refuse): Parts {
  const rest = text.slice('cassandra://'.length);
  const at = rest.lastIndexOf('@');
  const credentials = rest.slice(0, Math.max(0, at));
  // Read the other way, the password would go to whatever follows the @ in an option.
  if (/\?(dc|hosts|tls|ca)=/i.test(credentials))
    refuse('can be read in two ways; write @ in an option as %40, and ? in the password as %3F');
  const [username, password] = cut(credentials, ':');
  const [location, query] = cut(rest.slice(at + 1), '?');
  const [hosts, path] = cut(location, '/');
  if (path) refuse('has a path after its hosts; name the keyspace in --include or in the datasets');
  const pairs = query.split('&').filter(Boolean);
  return {
    hosts,
    username: decoded(username),
    passwords: [/[@:/?#[\]]/.test(password) ? password : decoded(password), password],
    options: new Map(pairs.map((pair) => cut(pair, '=')).map(([k, v]) => [k.toLowerCase(), decoded(v)])),
  };
}

function portalParts(text: string, refuse: Refuse): Parts {
  const pairs = text.split(';').filter((pair) => pair.trim() !== '');
  const options = new Map(
    pairs.map((pair) => cut(pair, '=')).map(([name, value]) => [name.trim().toLowerCase(), value.trim()]),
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
  const [, name, port] = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(.*))?$/i.exec(text) ?? [];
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
