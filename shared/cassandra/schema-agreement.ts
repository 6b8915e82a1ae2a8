import { sleep } from '../util/async.js';
import type { Link } from './client.js';
import { memberOf } from './members.js';
import type { Nodes } from './nodes.js';

/** Nodes of different versions never agree. */
const PATIENCE_MS = 10_000;
const POLL_MS = 200;

async function until(agreed: () => Promise<boolean>): Promise<void> {
  const began = performance.now();
  // Where it cannot be told, the next request will show.
  while (!(await agreed().catch(() => true)) && performance.now() - began < PATIENCE_MS) await sleep(POLL_MS);
}

async function versionAt(link: Link): Promise<string> {
  return String((await link.execute("SELECT * FROM system.local WHERE key='local'")).first().schema_version);
}

/** Waits until a change that `link` has made is known to every node, except those that have stopped. */
export async function untilSchemasAgree(nodes: Nodes, link: Link): Promise<void> {
  if (nodes.cluster.members.length === 1) return;
  await until(async () => {
    const [version, peers] = await Promise.all([versionAt(link), link.execute('SELECT * FROM system.peers')]);
    return peers.rows.every(
      (row) =>
        !row.schema_version || String(row.schema_version) === version || nodes.hasStopped(memberOf(row)),
    );
  });
}

export function untilSameSchema(one: Link, other: Link): Promise<void> {
  return until(async () => (await versionAt(one)) === (await versionAt(other)));
}
