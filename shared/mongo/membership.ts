// Whether a connection string leads to the whole of a cluster, as it is now.
import type { DatasetName } from '../database/database.js';
import type { Finding } from '../plan/finding.js';
import { sleep } from '../util/async.js';
import { formatDuration } from '../util/format.js';
import { Code, hasCode } from './faults.js';
import type { Hello, Server } from './server.js';

/** Members tell each other the time every two seconds. */
const HEARTBEAT_MS = 2500;
/** A primary that has nothing to do still writes an entry every ten seconds. */
const SILENT_MS = 60_000;
/** The clock can tick without a write, and then only that entry, which may miss one turn, brings a member up to it. */
const NEXT_ENTRY_MS = 21_000;

/** By fields that only a shard sends, and sends to any user: the first before MongoDB 5.0, the second since. */
function isShard(hello: Hello): boolean {
  return '$gleStats' in hello || 'isImplicitDefaultMajorityWC' in hello;
}

function shardFinding({ side }: Server, { setName }: Hello): Finding {
  const harm =
    side === 'source'
      ? 'It holds only a part of the data, and leftovers of chunks that have moved.'
      : 'The cluster would not find what is written there.';
  return {
    code: `shard-as-${side}`,
    severity: 'blocker',
    check: side,
    message: `The ${side}'s connection string names ${setName}, which is one shard of a cluster. ${harm} Connect through a mongos.`,
  };
}

/** How the member is known to be behind, if it is. It cannot prove the opposite. */
async function lagOf(server: Server, { database, name }: DatasetName): Promise<string | undefined> {
  await sleep(HEARTBEAT_MS);
  const hello = await server.command<Hello>('admin', { isMaster: 1 });
  const silentMs = Number(hello.localTime) - Number(hello.lastWrite?.lastWriteDate);
  if (silentMs > SILENT_MS) return `its last write is ${formatDuration(silentMs / 1000)} old`;
  const readConcern = { level: 'local', afterClusterTime: hello.$clusterTime?.clusterTime };
  if (!readConcern.afterClusterTime) return undefined;
  try {
    const any = { find: name, projection: { _id: 1 }, limit: 1, singleBatch: true };
    await server.command(database, { ...any, readConcern, maxTimeMS: NEXT_ENTRY_MS });
    return undefined;
  } catch (error) {
    if (!hasCode(error, Code.exceededTimeLimit)) throw error;
    return 'it has heard of writes that it does not apply';
  }
}

async function secondaryFinding(server: Server, { me, setName }: Hello, any: DatasetName): Promise<Finding> {
  const lag = await lagOf(server, any);
  const member = `The source is read from ${me} alone, a secondary of ${setName}`;
  const fix =
    'Name the whole replica set in place of directConnection; readPreference=secondary spares the primary.';
  return lag === undefined
    ? {
        code: 'source-unconfirmed',
        severity: 'warning',
        check: 'source',
        unavoidable: true,
        message: `${member}, which cannot tell whether it has every write. ${fix}`,
      }
    : {
        code: 'stale-source',
        severity: 'blocker',
        check: 'source',
        message: `${member}, which is behind: ${lag}. ${fix}`,
      };
}

/** `any`: a collection of that side which the user may read. */
export async function membershipFindings(server: Server, any: DatasetName): Promise<Finding[]> {
  if (server.cosmos || server.hello.setName === undefined) return [];
  const hello = await server.command<Hello>('admin', { isMaster: 1 });
  if (isShard(hello)) return [shardFinding(server, hello)];
  const alone = server.side === 'source' && server.direct && !hello.ismaster;
  return alone ? [await secondaryFinding(server, hello, any)] : [];
}
