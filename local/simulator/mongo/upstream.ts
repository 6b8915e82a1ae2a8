import { connect, type Socket } from 'node:net';
import { buildMessage, readMessages, type Message, type Sequences } from './wire.js';

export interface Address {
  host: string;
  port: number;
}

/** One client's own connection to mongod, which keeps that client's sign-in. One command at a time. */
export class Upstream {
  readonly #socket: Socket;
  readonly #replies: AsyncGenerator<Message, void>;
  readonly #closing = new AbortController();

  constructor(address: Address) {
    this.#socket = connect({ ...address, noDelay: true });
    this.#socket.on('error', () => this.close()).on('close', () => this.close());
    this.#replies = readMessages(this.#socket);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  async send(body: Buffer, sequences?: Sequences): Promise<Buffer> {
    try {
      this.#socket.write(buildMessage(body, sequences));
      const reply = await this.#replies.next();
      if (reply.done) throw new Error('mongod closed the connection.');
      return reply.value.body;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.#closing.abort();
    this.#socket.destroy();
  }
}
