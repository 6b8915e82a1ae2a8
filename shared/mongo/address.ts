import type { Address, Side } from '../database/database.js';
import { Refusal } from '../errors.js';

const HOST = /^([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?$/i;
const AFTER_CREDENTIALS = /^([^/?@]+)(?:\/([^/?@]*))?(?:\?(.*))?$/;
const SECRET_OPTION = /password|secret|token|authMechanismProperties/i;
/** A host with its options. Taken for part of a password, it would send that password to another host. */
const HOST_AND_OPTIONS = /@.*\?\w+=/;
const LONGEST = 8192;

export interface MongoAddress extends Address {
  /** The string as the driver needs it: credentials and options percent-encoded. */
  uri: string;
  /** In lower case. */
  optionNames: Set<string>;
}

interface Location {
  hosts: string[];
  database: string;
  options: string[];
}

function isHost(text: string): boolean {
  const port = Number(/:(\d+)$/.exec(text)?.[1] ?? 1);
  return HOST.test(text) && port >= 1 && port <= 65_535;
}

function parseLocation(text: string): Location | undefined {
  const [, hostList, database = '', query = ''] = AFTER_CREDENTIALS.exec(text) ?? [];
  const hosts = hostList?.split(',');
  const options = query.split('&').filter(Boolean);
  const valid = hosts?.every(isHost) && options.every((option) => /^\w+=/.test(option));
  return hosts && valid ? { hosts, database, options } : undefined;
}

/** Text with a reserved character, or a stray %, was pasted raw; any other is taken to be encoded already. */
function decodeIfEncoded(text: string): string {
  try {
    return /[@:/?#[\]]/.test(text) ? text : decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Accepts a password that was pasted without encoding, as long as there is only one way to read the string. */
export function parseAddress(connectionString: string, side: Side): MongoAddress {
  const [, scheme, rest = ''] = /^(mongodb(?:\+srv)?:\/\/)(.*)$/.exec(connectionString) ?? [];
  const readable = scheme !== undefined && rest.length <= LONGEST && !/\p{Surrogate}/u.test(rest);
  const ends = readable ? [-1, ...[...rest.matchAll(/@/g)].map((match) => match.index)] : [];
  const readings = ends.flatMap((end) => {
    const location = parseLocation(rest.slice(end + 1));
    return location ? [{ credentials: rest.slice(0, Math.max(0, end)), ...location }] : [];
  });
  const [reading] = readings;
  if (!reading || readings.length > 1 || HOST_AND_OPTIONS.test(reading.credentials)) {
    throw new Refusal(
      `${side}: the connection string cannot be read as mongodb://user:password@host:port/?options. ` +
        'In the password and the options, write @ as %40, : as %3A, / as %2F, ? as %3F, # as %23 and % as %25.',
    );
  }
  const { credentials, hosts, database, options } = reading;
  const [user = '', ...passwordParts] = credentials.split(':');
  const given = passwordParts.join(':');
  const password = decodeIfEncoded(given);
  const encoded = encodeURIComponent(password);
  const signIn = credentials && `${encodeURIComponent(decodeIfEncoded(user))}${given && `:${encoded}`}@`;
  const query = options.length > 0 ? `?${options.join('&').replace(/[@#]/g, encodeURIComponent)}` : '';
  const pairs = options.map((option) => option.split(/=(.*)/) as [string, string]);
  const secretOptions = pairs.filter(([name]) => SECRET_OPTION.test(name)).map(([, value]) => value);
  const defaultPort = scheme === 'mongodb://' ? ':27017' : '';
  return {
    uri: `${scheme}${signIn}${hosts.join(',')}/${encodeURIComponent(decodeIfEncoded(database))}${query}`,
    hosts: hosts.map((host) => (/:\d+$/.test(host) ? host : host + defaultPort)),
    secrets: [given, password, encoded, ...secretOptions, ...secretOptions.map(decodeIfEncoded)].filter(
      Boolean,
    ),
    optionNames: new Set(pairs.map(([name]) => name.toLowerCase())),
  };
}
