import type { Exchange } from './exchange.js';
import { buildDocument, editDocument, encode, encodeFields, fieldsOf } from './raw-bson.js';
import { MAX_BATCH_ITEMS } from './settings.js';
import { isOk } from './wire.js';

const FROM_MONGOD = new Set([
  'maxBsonObjectSize',
  'maxMessageSizeBytes',
  'localTime',
  'logicalSessionTimeoutMinutes',
  'connectionId',
  'saslSupportedMechs',
  'speculativeAuthenticate',
  'ok',
]);

/** The server version of each wire version, newest first. */
const VERSIONS = [
  { wire: 21, version: [7, 0, 0] },
  { wire: 17, version: [6, 0, 0] },
  { wire: 13, version: [5, 0, 0] },
  { wire: 8, version: [4, 2, 0] },
  { wire: 7, version: [4, 0, 0] },
  { wire: 6, version: [3, 6, 0] },
];

/** Answers as the primary of `globaldb`. With no `topologyVersion`, drivers poll and never stream. */
export async function hello({ request, upstream, account }: Exchange): Promise<Buffer> {
  const reply = await upstream.send(
    editDocument(request.body, ['compression', 'topologyVersion', 'maxAwaitTimeMS']),
  );
  if (!isOk(reply)) return reply;
  const { address, settings } = account;
  const identity = encodeFields({
    [request.command === 'hello' ? 'isWritablePrimary' : 'ismaster']: true,
    secondary: false,
    setName: 'globaldb',
    setVersion: 1,
    hosts: [address],
    primary: address,
    me: address,
    minWireVersion: 0,
    maxWireVersion: settings.wireVersion,
    maxWriteBatchSize: MAX_BATCH_ITEMS,
  });
  const kept = fieldsOf(reply).filter((field) => FROM_MONGOD.has(field.name));
  return buildDocument([identity, ...kept.map((field) => field.bytes)]);
}

export function buildInfo({ account }: Exchange): Buffer {
  const version = VERSIONS.find(({ wire }) => wire <= account.settings.wireVersion)?.version ?? [3, 2, 0];
  return encode({ version: version.join('.'), versionArray: [...version, 0], bits: 64, ok: 1 });
}
