import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { Double } from 'mongodb';
import { runCommand, runWithFault } from './commands.js';
import { Exchange, type Account } from './exchange.js';
import { Code, Refusal } from './failures.js';
import { hello } from './handshake.js';
import { encode } from './raw-bson.js';
import { Upstream, type Address } from './upstream.js';
import { buildReply, readMessages, toRequest } from './wire.js';

const HELLO = new Set(['hello', 'isMaster', 'ismaster']);
const SIGN_IN = new Set(['saslStart', 'saslContinue', 'authenticate']);

/** One client. Its commands run one after another, as on a real server. */
export class Connection {
  readonly #client: Socket;
  readonly #account: Account;
  readonly #upstream: Upstream;
  #previous = { command: '', ru: 0, durationMs: 0, waitedMs: 0 };

  constructor(client: Socket, account: Account, mongod: Address) {
    this.#client = client;
    this.#account = account;
    this.#upstream = new Upstream(mongod);
    this.#upstream.closed.addEventListener('abort', () => client.destroy());
    client.on('error', () => client.destroy());
  }

  /** Resolves when the connection has ended. A command under way when the client leaves is still finished. */
  async serve(): Promise<void> {
    try {
      for await (const message of readMessages(this.#client)) {
        const reply = await this.#answer(new Exchange(this.#account, toRequest(message), this.#upstream));
        if (!reply) break;
        if (message.expectsReply) this.#client.write(buildReply(message, reply));
      }
    } catch {
      // A broken socket or a malformed message ends this connection and no other.
    }
    this.close();
  }

  close(): void {
    this.#upstream.close();
  }

  /** The reply, or nothing if the connection is to be cut. */
  async #answer(exchange: Exchange): Promise<Buffer | undefined> {
    const { latencyMs } = this.#account.settings;
    if (latencyMs > 0) await exchange.sleep(latencyMs);
    const start = performance.now();
    const reply = await this.#run(exchange).catch((error: unknown) => {
      if (error instanceof Refusal) return error.toReply();
      return new Refusal(Code.UnknownError, `The simulator failed: ${String(error)}`).toReply();
    });
    const { request, ru, waitedMs } = exchange;
    this.#previous = { command: request.command, ru, waitedMs, durationMs: performance.now() - start };
    return exchange.fault?.kind === 'cut' || this.#upstream.closed.aborted ? undefined : reply;
  }

  async #run(exchange: Exchange): Promise<Buffer | undefined> {
    const { command, database, collection, items, body } = exchange.request;
    if (HELLO.has(command)) return hello(exchange);
    if (SIGN_IN.has(command)) return exchange.forward();

    const account = this.#account;
    account.recorder.countCommand(command);
    account.recorder.records.attempted += items.length;
    exchange.fault = await account.interceptor?.({ command, database, collection, documents: items, body });
    if (exchange.fault?.kind === 'cut' && exchange.fault.when === 'before') return undefined;
    return runWithFault(
      exchange,
      command === 'getLastRequestStatistics' ? () => this.#statistics() : runCommand,
    );
  }

  #statistics(): Buffer {
    const { command, ru, durationMs, waitedMs } = this.#previous;
    return encode({
      CommandName: command,
      RequestCharge: new Double(ru),
      RequestDurationInMilliSeconds: BigInt(Math.round(durationMs)),
      EstimatedDelayFromRateLimitingInMilliseconds: BigInt(Math.round(waitedMs)),
      RetriedDueToRateLimiting: waitedMs > 0,
      ActivityId: randomUUID(),
      ok: 1,
    });
  }
}
