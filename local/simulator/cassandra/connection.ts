import { connect, type Socket } from 'node:net';
import type { Account, Session } from './account.js';
import { ErrorCode, errorFrame, Refusal } from './errors.js';
import type { Answer } from './faults.js';
import { parseBatch, parseExecute, parseQuery, requestBody } from './requests.js';
import {
  Flag,
  flagsOf,
  frameWriter,
  int,
  Opcode,
  opcodeOf,
  Reader,
  readFrames,
  response,
  short,
  streamOf,
  string,
  VERSION,
  versionOf,
} from './wire.js';

const NO_COMPRESSION = 'Cql request had unsupported headers Compression';
const AUTHENTICATOR = string('org.apache.cassandra.auth.PasswordAuthenticator');
const SUPPORTED = Buffer.concat([
  short(2),
  ...[string('CQL_VERSION'), short(1), string('3.4.4')],
  ...[string('COMPRESSION'), short(0)],
]);

/** One client's connection, with a connection of its own to Cassandra, so stream ids pass unchanged. */
export class Connection implements Session {
  keyspace = '';
  readonly #upstream: Socket;
  readonly #toUpstream: (frame: Buffer) => void;
  readonly #toClient: (frame: Buffer) => void;
  readonly #awaited = new Map<number, (answer: Answer) => void>();
  #state: 'new' | 'signing-in' | 'ready' = 'new';
  #inFlight = 0;

  constructor(
    private readonly client: Socket,
    upstream: { host: string; port: number },
    private readonly account: Account,
    onEnd: () => void,
  ) {
    this.#upstream = connect({ ...upstream, noDelay: true });
    this.#toUpstream = frameWriter(this.#upstream);
    this.#toClient = frameWriter(client);
    readFrames(client, (frame) => void this.#serve(frame));
    readFrames(this.#upstream, (frame) => this.#fromUpstream(frame));
    client.on('error', () => client.destroy()).on('close', () => this.#releaseUpstream());
    this.#upstream
      .on('error', () => this.#upstream.destroy())
      .on('close', () => {
        client.destroy();
        for (const resolve of this.#awaited.values()) resolve(undefined);
        onEnd();
      });
  }

  forward(frame: Buffer): Promise<Answer> {
    if (this.#upstream.destroyed) return Promise.resolve(undefined);
    this.#toUpstream(frame);
    return new Promise((resolve) => this.#awaited.set(streamOf(frame), resolve));
  }

  close(): void {
    this.client.destroy();
    this.#upstream.destroy();
  }

  /** Like a real server, it finishes the requests of a client that has left. */
  #releaseUpstream(): void {
    if (this.client.destroyed && this.#inFlight === 0) this.#upstream.destroy();
  }

  #fromUpstream(frame: Buffer): void {
    if (opcodeOf(frame) === Opcode.event) {
      // The other events would reveal the addresses of Cassandra's nodes.
      if (new Reader(frame).string() === 'SCHEMA_CHANGE') this.#toClient(frame);
      return;
    }
    const stream = streamOf(frame);
    this.#awaited.get(stream)?.(frame);
    this.#awaited.delete(stream);
  }

  async #serve(frame: Buffer): Promise<void> {
    this.#inFlight++;
    let answer: Answer;
    try {
      answer = await this.#answer(frame);
    } catch (error) {
      answer =
        error instanceof Refusal
          ? errorFrame(error.code, error.message)
          : errorFrame(ErrorCode.server, `The simulator could not serve the request: ${String(error)}`);
    }
    this.#inFlight--;
    if (answer) this.#reply(streamOf(frame), answer);
    else this.client.destroy();
    this.#releaseUpstream();
  }

  #reply(stream: number, answer: Buffer): void {
    answer.writeInt16BE(stream, 2);
    const { latencyMs } = this.account.behaviour;
    if (latencyMs > 0) setTimeout(this.#toClient, latencyMs, answer).unref();
    else this.#toClient(answer);
  }

  #answer(frame: Buffer): Answer | Promise<Answer> {
    if (versionOf(frame) !== VERSION) {
      const message = `Invalid or unsupported protocol version (${versionOf(frame)}); supported versions are (4/v4)`;
      throw new Refusal(message, ErrorCode.protocol);
    }
    if (flagsOf(frame) & Flag.compressed) throw new Refusal(NO_COMPRESSION, ErrorCode.protocol);
    const opcode = opcodeOf(frame);
    if (opcode === Opcode.options) return response(Opcode.supported, SUPPORTED);
    if (this.#state === 'new' && opcode === Opcode.startup) return this.#startUp(frame);
    if (this.#state === 'signing-in' && opcode === Opcode.authResponse) return this.#signIn(frame);
    if (this.#state !== 'ready') throw new Refusal('Start up and sign in first.', ErrorCode.protocol);
    switch (opcode) {
      case Opcode.prepare:
        return this.account.prepare(frame, this);
      case Opcode.query:
        return this.account.execute(frame, parseQuery(frame), this);
      case Opcode.execute:
        return this.account.execute(frame, parseExecute(frame), this);
      case Opcode.batch:
        return this.account.execute(frame, parseBatch(frame), this);
      default:
        return this.forward(frame);
    }
  }

  async #startUp(frame: Buffer): Promise<Answer> {
    const reader = requestBody(frame);
    const options = reader.list(reader.short(), () => [reader.string(), reader.string()]);
    if (options.some(([name]) => name === 'COMPRESSION'))
      throw new Refusal(NO_COMPRESSION, ErrorCode.protocol);
    const answer = await this.forward(frame);
    const challenge = answer && opcodeOf(answer) === Opcode.ready && this.account.behaviour.credentials;
    this.#state = challenge ? 'signing-in' : 'ready';
    return challenge ? response(Opcode.authenticate, AUTHENTICATOR) : answer;
  }

  #signIn(frame: Buffer): Buffer {
    const [, username, password] = requestBody(frame).value()?.toString().split('\0') ?? [];
    const expected = this.account.behaviour.credentials;
    if (expected && (username !== expected.username || password !== expected.password)) {
      throw new Refusal('Invalid Cosmos DB account or key', ErrorCode.badCredentials);
    }
    this.#state = 'ready';
    return response(Opcode.authSuccess, int(-1));
  }
}
