// A hook into the driver's internals, like those of driver-hooks.ts. test/shared/cassandra/tls.test.ts guards it.
import { createRequire } from 'node:module';
import type { ConnectionOptions, TLSSocket } from 'node:tls';

/** What was seen of a connection that did not open. */
export interface Handshake {
  /** The socket's own first error, which the driver may replace with "Socket was closed". */
  error: Error;
  certificateAsked: boolean;
  /** The server has sent something through the secured connection. */
  answered: boolean;
}

/** Decides on one connection. */
export interface Guard {
  servername: string | undefined;
  /** Why the server's certificate is refused, or nothing to accept it. */
  refusal(socket: TLSSocket): Error | undefined;
  explain(handshake: Handshake): Error | undefined;
}

export interface GuardedOptions extends ConnectionOptions {
  guard?: (address: string, port: number) => Guard;
}

interface Connection {
  address: string;
  port: number | string;
  readonly options: { sslOptions?: GuardedOptions };
  netClient: TLSSocket;
  connected: boolean;
  clearAndInvokePending(): void;
  open: (this: Connection, callback: (error?: Error) => void) => void;
}

const { prototype } = createRequire(import.meta.url)('cassandra-driver/lib/connection.js') as {
  prototype: Connection;
};
const dial = prototype.open;

/** A server that hangs up on plain text, or on our certificate, would leave the driver waiting for its time-out. */
function open(this: Connection, callback: (error?: Error) => void): void {
  dial.call(this, callback);
  const socket = this.netClient;
  socket.once('close', () => {
    if (!this.connected && this.netClient === socket) this.clearAndInvokePending();
  });
}

/**
 * Node asks `checkServerIdentity` only about a certificate that a trusted CA has signed, so it cannot pin one; and the
 * driver has one server name for all nodes. Here Node only records its verdict, and the guard decides. The driver
 * writes nothing before its `secureConnect` listener runs, and that runs only once the guard has accepted.
 */
prototype.open = function (callback) {
  const { options } = this;
  const { sslOptions } = options;
  const guard = sslOptions?.guard?.(this.address, Number(this.port));
  if (!guard) return open.call(this, callback);

  const seen = { certificateAsked: false, answered: false };
  let socketError: Error | undefined;
  const { servername } = guard;
  const recordOnly = { servername, rejectUnauthorized: false, checkServerIdentity: () => undefined };
  // All connections share the options, but `open` has read them before it returns.
  options.sslOptions = { ...sslOptions, ...recordOnly };
  try {
    open.call(this, (error) =>
      callback(error && (guard.explain({ ...seen, error: socketError ?? error }) ?? error)),
    );
  } finally {
    options.sslOptions = sslOptions;
  }

  const socket = this.netClient;
  const starts = socket.listeners('secureConnect') as (() => void)[];
  socket.removeAllListeners('secureConnect');
  // Also keeps a second error from ending the process: the driver listens for one only.
  socket.prependListener('error', (error: Error) => (socketError ??= error));
  // A client learns signature algorithms only from a request for its certificate. A TLS 1.2 server that gets none
  // ends the handshake, and the making of its keys is the last event before that. The keys are not looked at.
  const noteRequest = (): void => void (seen.certificateAsked ||= socket.getSharedSigalgs()?.length > 0);
  socket.once('keylog', noteRequest);
  socket.once('secureConnect', () => {
    noteRequest();
    const refusal = guard.refusal(socket);
    if (refusal) return void socket.destroy(refusal);
    for (const start of starts) start();
    socket.prependOnceListener('data', () => (seen.answered = true));
  });
};
