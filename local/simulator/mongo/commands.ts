import { create, createIndexes, dropDatabase, dropFromCollection } from './collections.js';
import { customAction } from './custom-actions.js';
import type { Exchange } from './exchange.js';
import { Code, NO_RETRYABLE_WRITES, Refusal, throttled, timedOut } from './failures.js';
import { DEFAULT_FAULT_RETRY_AFTER_MS } from './faults.js';
import { buildInfo } from './handshake.js';
import { fieldOf } from './raw-bson.js';
import { read } from './reads.js';
import { ITEM_FIELDS } from './wire.js';
import { write } from './writes.js';

export type Handler = (exchange: Exchange) => Buffer | Promise<Buffer>;

const each = (commands: string[], handler: Handler): [string, Handler][] =>
  commands.map((name) => [name, handler]);

const HANDLERS = new Map<string, Handler>([
  ...each(['insert', 'update', 'delete'], write),
  ...each(['find', 'getMore', 'aggregate', 'count', 'distinct', 'findAndModify'], read),
  ...each(['drop', 'dropIndexes'], dropFromCollection),
  ...each(['buildInfo', 'buildinfo'], buildInfo),
  ...each(['collMod', 'renameCollection', 'convertToCapped', 'serverStatus', 'connectionStatus'], missing),
  ...each(['dbHash', 'dataSize', 'splitVector'], missing),
  ['create', create],
  ['createIndexes', createIndexes],
  ['dropDatabase', dropDatabase],
]);

function missing({ request }: Exchange): never {
  throw new Refusal(Code.CommandNotSupported, `Command ${request.command} not supported.`);
}

/** Does what Cosmos DB would do with a command; one that it treats like MongoDB goes to mongod. */
export function runCommand(exchange: Exchange): Buffer | Promise<Buffer> {
  const { body, command } = exchange.request;
  if (fieldOf(body, 'txnNumber') && !fieldOf(body, 'autocommit')) throw Refusal.of(NO_RETRYABLE_WRITES);
  if (fieldOf(body, 'customAction')) return customAction(exchange);
  return HANDLERS.get(command)?.(exchange) ?? exchange.forward();
}

/** Runs `handler` under the faults that hit a whole command. Writes and reads apply the finer ones. */
export async function runWithFault(exchange: Exchange, handler: Handler): Promise<Buffer> {
  const { fault, request, account } = exchange;
  const isWrite = ITEM_FIELDS.has(request.command);
  if (fault?.kind === 'delay') await exchange.sleep(fault.ms);
  if (fault?.kind === 'refuse' && !(isWrite && fault.items)) throw new Refusal(fault.code, fault.message);
  if (fault?.kind === 'throttle' && !(isWrite && fault.fromItem !== undefined)) {
    if (isWrite) account.recorder.records.throttled += request.items.length;
    else account.recorder.throttledReads++;
    throw Refusal.of(throttled(fault.retryAfterMs ?? DEFAULT_FAULT_RETRY_AFTER_MS, account.settings));
  }
  if (fault?.kind === 'timeout' && !isWrite) {
    if (fault.applied !== 'none') await handler(exchange);
    throw Refusal.of(timedOut(false));
  }
  return handler(exchange);
}
