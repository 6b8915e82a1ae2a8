import { setTimeout as sleep } from 'node:timers/promises';
import type { Catalog, Owner } from './catalog.js';
import { COST, writeCharge } from './cost.js';
import { writtenBytes } from './limits.js';
import type { BoundStatement } from './statement.js';

export interface Charge {
  owner: Owner;
  partition: number;
  ru: number;
}

/** What a statement is charged on arrival. A read pays the rest when its size is known. */
export function chargeOnArrival(bound: BoundStatement, catalog: Catalog): Charge {
  const { keyspace, table, kind } = bound.statement;
  const { owner, indexes } = catalog.table(keyspace, table);
  return {
    owner,
    partition: owner.meter.partitionCount > 1 ? owner.meter.partitionOf(placementKey(bound)) : 0,
    ru: kind === 'read' ? COST.readMinimum : writeCharge(writtenBytes(bound), indexes.size),
  };
}

/** The partition key where it is bound. A scan or unprepared statement stays on one partition of its own. */
function placementKey({ statement, values }: BoundStatement): Buffer {
  const { keyIndexes, query } = statement;
  const parts = keyIndexes.length > 0 ? keyIndexes.map((i) => values[i]) : [Buffer.from(query), ...values];
  return Buffer.concat(parts.flatMap((part) => (part ? [part] : [])));
}

/** Takes all the charges and returns 0, or takes none and returns the milliseconds to wait. */
export function admit(charges: Charge[]): number {
  let wait = 0;
  for (const { owner, partition } of charges) wait = Math.max(wait, owner.meter.retryAfterMs(partition));
  if (wait === 0) for (const { owner, partition, ru } of charges) owner.meter.charge(partition, ru);
  return wait;
}

export function refund(charges: Charge[]): void {
  for (const { owner, partition, ru } of charges) owner.meter.charge(partition, -ru);
}

/** Server-side retry: requests wait in line per partition, so that only the first needs a timer. */
export class WaitingRoom {
  readonly #lastInLine = new Map<string, Promise<boolean>>();

  /** Resolves to true once the charges are taken, or to false after `timeoutMs`. */
  admit(charges: Charge[], timeoutMs: number): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    const line = `${charges[0]?.owner.name} ${charges[0]?.partition}`;
    const turn = (this.#lastInLine.get(line) ?? Promise.resolve(true)).then(async () => {
      for (let wait = admit(charges); wait > 0; wait = admit(charges)) {
        const left = deadline - performance.now();
        if (left <= 0) return false;
        await sleep(Math.min(wait, left), undefined, { ref: false });
      }
      return true;
    });
    this.#lastInLine.set(line, turn);
    return turn;
  }
}
