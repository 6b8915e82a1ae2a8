import { Meter } from '../meter.js';
import { admit, chargeOnArrival, refund, WaitingRoom, type Charge } from './admission.js';
import { Catalog } from './catalog.js';
import { COST, readCharge } from './cost.js';
import { planSchemaChange } from './ddl.js';
import { isUnprepared, Refusal, throttleFrame, timeoutFrame, unpreparedFrame } from './errors.js';
import { reachesServer, withFault, type Answer, type Fault, type Interceptor } from './faults.js';
import { ensureSupported } from './limits.js';
import { behaviourOf, type Behaviour, type CassandraSimulatorOptions } from './options.js';
import { requestBody, withText, type Request } from './requests.js';
import { parsePrepared, ResultKind, resultOf, rowBytes, withCharge } from './results.js';
import { analyze, type BoundStatement, type Statement } from './statement.js';
import { StatsRecorder } from './stats.js';
import {
  disguiseTopology,
  identity,
  isFeedRanges,
  isTopology,
  prepareFeedRanges,
  readFeedRanges,
} from './system-tables.js';
import { Opcode, opcodeOf } from './wire.js';

/** A client's connection, as the account sees it. */
export interface Session {
  keyspace: string;
  /** Sends a frame to Cassandra and returns its answer. */
  forward(frame: Buffer): Promise<Answer>;
}

/** One request on its way. `first` stands for all statements of a batch, which are all writes. */
interface Exchange {
  frame: Buffer;
  session: Session;
  request: Request;
  bound: BoundStatement[];
  first: BoundStatement;
}

/** Runs statements as a Cosmos DB account would: refuses, meters, injects faults, forwards, charges. */
export class Account {
  readonly behaviour: Behaviour;
  readonly catalog: Catalog;
  readonly stats = new StatsRecorder();
  interceptor: Interceptor | undefined;
  readonly #cosmos: boolean;
  readonly #identity: Map<string, Buffer>;
  readonly #ddlMeter: Meter | undefined;
  readonly #prepared = new Map<string, Statement>();
  readonly #waitingRoom = new WaitingRoom();

  constructor(options: CassandraSimulatorOptions, port: number) {
    const { ddlPerSecond, now } = options;
    this.behaviour = behaviourOf(options);
    this.catalog = new Catalog(options);
    this.#cosmos = options.cosmos ?? true;
    this.#identity = identity(options, port);
    this.#ddlMeter = ddlPerSecond ? new Meter({ ruPerSecond: ddlPerSecond, now }) : undefined;
  }

  async prepare(frame: Buffer, session: Session): Promise<Answer> {
    const statement = analyze(requestBody(frame).longString(), session.keyspace);
    let answer: Answer;
    if (this.#cosmos && isFeedRanges(statement)) answer = prepareFeedRanges(statement);
    else if (this.#cosmos && statement.kind === 'ddl') {
      answer = await session.forward(withText(frame, planSchemaChange(statement, this.catalog).cql));
    } else answer = await session.forward(frame);

    const prepared = answer && parsePrepared(answer);
    if (prepared) {
      const { id, keyIndexes, columns } = prepared;
      this.#prepared.set(id.toString('latin1'), { ...statement, keyIndexes, columns });
    }
    return answer;
  }

  async execute(frame: Buffer, request: Request, session: Session): Promise<Answer> {
    const bound: BoundStatement[] = [];
    for (const { cql, values } of request.calls) {
      const statement =
        typeof cql === 'string' ? analyze(cql, session.keyspace) : this.#prepared.get(cql.toString('latin1'));
      if (!statement) return unpreparedFrame(Buffer.from(cql));
      bound.push({ statement, values });
    }
    if (request.batch) this.stats.batch(request.batch);
    for (const { statement } of bound) this.stats.received(statement);
    const [first] = bound;
    if (!first) throw new Refusal('A batch needs at least one statement.');

    const exchange = { frame, session, request, bound, first };
    const { kind, system } = first.statement;
    if (this.#cosmos) ensureSupported(request, bound, this.catalog, this.behaviour.refuseQuorumReads);
    if (this.#cosmos && kind === 'ddl') return this.#changeSchema(exchange);
    if (kind === 'read' && system) return this.#readSystem(exchange);
    if (this.#cosmos && kind !== 'other') return this.#runMetered(exchange);
    return this.#run(exchange, this.#faultFor(exchange), () => this.#forward(exchange));
  }

  async #runMetered(exchange: Exchange): Promise<Answer> {
    const { metered, serverSideRetry, serverSideRetryTimeoutMs } = this.behaviour;
    const reading = exchange.first.statement.kind === 'read';
    const charges = exchange.bound.map((one) => chargeOnArrival(one, this.catalog));
    if (metered && serverSideRetry) {
      if (!(await this.#waitingRoom.admit(charges, serverSideRetryTimeoutMs))) {
        this.#count(exchange, 'throttled');
        return timeoutFrame(reading);
      }
    } else if (metered) {
      const wait = admit(charges);
      if (wait > 0) return this.#throttle(exchange, wait);
    }

    // Only admitted requests are intercepted, so that a fault meant once is never lost to a throttle.
    const fault = this.#faultFor(exchange);
    if (!fault || reachesServer(fault)) for (const charge of charges) this.#record(charge, reading);
    else if (metered) refund(charges);
    return this.#run(exchange, fault, async () => {
      const answer = await this.#forward(exchange);
      if (answer && isUnprepared(answer)) {
        // Cassandra forgot the statement after a schema change; the driver's second try is the one to pay.
        if (metered) refund(charges);
        for (const charge of charges) this.#record({ ...charge, ru: -charge.ru }, reading);
      }
      if (!succeeded(answer)) return answer;
      const paid = charges.reduce((sum, { ru }) => sum + ru, 0);
      if (!reading || !charges[0]) return withCharge(answer, paid);
      const total = readCharge(rowBytes(answer));
      const rest = { ...charges[0], ru: total - paid };
      if (metered) rest.owner.meter.charge(rest.partition, rest.ru);
      this.#record(rest, reading);
      return withCharge(answer, total);
    });
  }

  #changeSchema(exchange: Exchange): Answer | Promise<Answer> {
    const { frame, session, first } = exchange;
    const change = planSchemaChange(first.statement, this.catalog);
    const wait = this.#ddlMeter?.admit(0, 1) ?? 0;
    if (wait > 0) return this.#throttle(exchange, wait);
    return this.#run(exchange, this.#faultFor(exchange), async () => {
      const answer = await session.forward(
        opcodeOf(frame) === Opcode.query ? withText(frame, change.cql) : frame,
      );
      if (!succeeded(answer)) return answer;
      // CREATE ... IF NOT EXISTS succeeds with another kind of result when it did nothing.
      if (first.statement.verb !== 'create' || resultOf(answer, ResultKind.schemaChange)) change.commit();
      return withCharge(answer, COST.schemaChange);
    });
  }

  #readSystem(exchange: Exchange): Promise<Answer> {
    const { statement } = exchange.first;
    const topology = isTopology(statement);
    return this.#run(exchange, topology ? undefined : this.#faultFor(exchange), async () => {
      const own = this.#cosmos && isFeedRanges(statement);
      let answer = own ? readFeedRanges(exchange.first, this.catalog) : await this.#forward(exchange);
      if (!succeeded(answer)) return answer;
      if (topology) answer = disguiseTopology(statement, answer, this.#identity);
      return this.#cosmos ? withCharge(answer, readCharge(rowBytes(answer))) : answer;
    });
  }

  #run(exchange: Exchange, fault: Fault | undefined, run: () => Promise<Answer>): Promise<Answer> {
    if (fault?.type === 'throttle') this.#count(exchange, 'throttled');
    return fault ? withFault(fault, exchange.first.statement.kind === 'read', run) : run();
  }

  async #forward(exchange: Exchange): Promise<Answer> {
    const { session, frame, first } = exchange;
    const answer = await session.forward(frame);
    if (!succeeded(answer)) return answer;
    this.#count(exchange, 'applied');
    if (first.statement.verb === 'use') {
      session.keyspace = resultOf(answer, ResultKind.setKeyspace)?.string() ?? session.keyspace;
    }
    return answer;
  }

  #faultFor({ bound, request: { pageSize } }: Exchange): Fault | undefined {
    for (const { statement, values } of bound) {
      const { kind, keyspace, table, query } = statement;
      if (kind === 'other') continue;
      const fault = this.interceptor?.({ kind, keyspace, table, query, values, pageSize });
      if (fault) return fault;
    }
    return undefined;
  }

  #throttle(exchange: Exchange, wait: number): Buffer {
    this.#count(exchange, 'throttled');
    return throttleFrame(this.behaviour.retryAfter ? wait : undefined);
  }

  #count({ bound }: Exchange, outcome: 'applied' | 'throttled'): void {
    for (const { statement } of bound) this.stats.outcome(statement, outcome);
  }

  #record({ owner, partition, ru }: Charge, reading: boolean): void {
    this.stats.charged(owner.name, partition, reading ? 'readRu' : 'writeRu', ru);
  }
}

function succeeded(answer: Answer): answer is Buffer {
  return answer !== undefined && opcodeOf(answer) === Opcode.result;
}
