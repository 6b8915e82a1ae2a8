// Judges a copy without the engine and without the driver: it speaks just enough CQL protocol to see raw cells.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

export type Cell = Buffer | null;

export interface JudgedRow {
  /** The key cells in hexadecimal, joined by `:`. */
  key: string;
  /** By column. `times` and `expiries` (seconds since 1970) have an entry for each cell of the value. */
  cells: Record<string, { value: Cell; times: (bigint | null)[]; expiries: (number | null)[] }>;
}

export interface CompareOptions {
  /** Compares write times and TTLs too. Default true. */
  stamps?: boolean;
  /** The server that holds the copy. Default: the same. */
  target?: CassandraJudge;
}

export interface JudgeOptions {
  /** Default 127.0.0.1. */
  host?: string;
  credentials?: { username: string; password: string };
  /** Of every statement. Default ONE. */
  consistency?: keyof typeof LEVELS;
}

interface Column {
  name: string;
  kind: string;
  type: string;
}

/** The documented bound on how much later than its newest item a non-frozen list is written. */
const LIST_OFFSET_MICROS = 100_000n;
const EXPIRY_TOLERANCE_SECONDS = 20;
const MOST_LISTED = 20;
const OPCODE = { error: 0, startup: 1, query: 7, signIn: 15 };
const LEVELS = {
  ONE: 1,
  TWO: 2,
  THREE: 3,
  QUORUM: 4,
  ALL: 5,
  LOCAL_QUORUM: 6,
  EACH_QUORUM: 7,
  LOCAL_ONE: 10,
};
const ONE_CELL =
  /^(frozen<|tuple<|vector<|'|(ascii|bigint|blob|boolean|date|decimal|double|duration|float|inet|int|smallint|text|time|timestamp|timeuuid|tinyint|uuid|varint)$)/;

const short = (value: number) => Buffer.of(value >> 8, value & 255);
const int = (value: number) => Buffer.from(new Int32Array([value]).buffer).reverse();
const bytes = (cell: Cell) => (cell ? Buffer.concat([int(cell.length), cell]) : int(-1));
const string = (text: string) => Buffer.concat([short(text.length), Buffer.from(text)]);
const quote = (name: string) => `"${name.replaceAll('"', '""')}"`;
const qualified = (table: string) => table.split('.').map(quote).join('.');
const hex = (cell: Cell | undefined) => (cell ? `0x${cell.toString('hex')}` : 'null');

class Input {
  at = 0;
  constructor(readonly data: Buffer) {}
  take = (length: number) => this.data.subarray(this.at, (this.at += length));
  int = () => this.data.readInt32BE((this.at += 4) - 4);
  short = () => this.take(2).readUInt16BE();
  string = () => this.take(this.short()).toString();
  cell = (length = this.int()): Cell => (length < 0 ? null : this.take(length));
  times = <T>(count: number, read: () => T) => Array.from({ length: count }, read);

  /** Passes over a type and gives its code. */
  type = (): number => {
    const code = this.short();
    if (code === 0) this.string();
    if (code >= 0x20 && code <= 0x22) this.times(code === 0x21 ? 2 : 1, this.type);
    if (code === 0x30) this.times(2, this.string);
    if (code >= 0x30) this.times(this.short(), () => [code === 0x30 && this.string(), this.type()]);
    return code;
  };
}

/**
 * One connection to a real Cassandra on loopback. Tables are named `keyspace.table`, unquoted.
 * Before 5.0, non-frozen collections and user-defined types tell no write times or TTLs: only their values are judged.
 */
export class CassandraJudge {
  readonly #waiting = new Map<number, (frame: Buffer | Error) => void>();
  #stream = 0;

  private constructor(
    private readonly socket: Socket,
    private readonly level: number,
  ) {
    let chunks: Buffer[] = [];
    let [held, needed] = [0, 9];
    socket.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      if ((held += chunk.length) < needed) return;
      let data = Buffer.concat(chunks);
      while (data.length >= (needed = data.length < 9 ? 9 : 9 + data.readInt32BE(5))) {
        this.#waiting.get(data.readInt16BE(2))?.(data.subarray(0, needed));
        this.#waiting.delete(data.readInt16BE(2));
        data = data.subarray(needed);
      }
      [chunks, held] = [[data], data.length];
    });
    socket.on('error', () => socket.destroy());
    socket.on('close', () => this.#waiting.forEach((answer) => answer(new Error('The connection closed'))));
  }

  static async connect(port: number, options: JudgeOptions = {}): Promise<CassandraJudge> {
    const { host = '127.0.0.1', credentials, consistency = 'ONE' } = options;
    const socket = connect({ port, host, noDelay: true });
    await once(socket, 'connect');
    const judge = new CassandraJudge(socket, LEVELS[consistency]);
    try {
      await judge.#request(OPCODE.startup, [short(1), string('CQL_VERSION'), string('3.0.0')]);
      const token = credentials && Buffer.from(`\0${credentials.username}\0${credentials.password}`);
      if (token) await judge.#request(OPCODE.signIn, [bytes(token)]);
      return judge;
    } catch (error) {
      judge.close();
      throw error;
    }
  }

  close(): void {
    this.socket.destroy();
  }

  /** Runs statements one after the other. */
  async run(...statements: string[]): Promise<void> {
    for (const statement of statements) await this.query(statement);
  }

  /** All rows of one statement, as raw cells. `values` are bound as they are. */
  async query(cql: string, values: Cell[] = []): Promise<Cell[][]> {
    const all: Cell[][] = [];
    for await (const { rows } of this.#pages(cql, values)) all.push(...rows);
    return all;
  }

  async count(table: string): Promise<number> {
    const [first] = await this.#columns(table);
    let count = 0;
    for await (const { rows } of this.#pages(`SELECT ${quote(first!.name)} FROM ${qualified(table)}`)) {
      count += rows.length;
    }
    return count;
  }

  async *rows(table: string): AsyncGenerator<JudgedRow> {
    const columns = await this.#columns(table);
    const keys = columns.filter(({ kind }) => kind === 'partition_key' || kind === 'clustering');
    const values = columns.filter((column) => !keys.includes(column));
    const old = await this.#isBefore5();
    const selectors = values.flatMap(({ name, type }) => {
      const untold = type === 'counter' || (old && !ONE_CELL.test(type));
      const stamps = untold ? ['(bigint)null', '(int)null'] : ['writetime', 'ttl'];
      return [quote(name), ...stamps.map((s) => (untold ? s : `${s}(${quote(name)})`))];
    });
    const cql = `SELECT ${[...keys.map(({ name }) => quote(name)), ...selectors].join(', ')} FROM ${qualified(table)}`;
    for await (const { rows, types } of this.#pages(cql)) {
      const now = Date.now() / 1000;
      for (const row of rows) {
        const each = (at: number): Cell[] => {
          if (!row[at]) return [];
          const list = new Input(row[at]);
          return types[at] === 0x20 ? list.times(list.int(), () => list.cell()) : [row[at]];
        };
        const cells = values.map(({ name }, index) => {
          const at = keys.length + 3 * index;
          const times = each(at + 1).map((time) => time && time.readBigInt64BE());
          const ttls = each(at + 2);
          const expiries = times.map((_, cell) => (ttls[cell] ? now + ttls[cell].readInt32BE() : null));
          return [name, { value: row[at]!, times, expiries }] as const;
        });
        yield { key: row.slice(0, keys.length).map(hex).join(':'), cells: Object.fromEntries(cells) };
      }
    }
  }

  /** The first few differences between a table and its copy, in words; none when they are the same. */
  async differences(from: string, to: string, options: CompareOptions = {}): Promise<string[]> {
    const columns = await this.#columns(from);
    const lists = columns.filter(({ type }) => type.startsWith('list<')).map((c) => c.name);
    const old = (await this.#isBefore5()) || (await (options.target ?? this).#isBefore5());
    const stamped = columns
      .filter(({ type }) => (options.stamps ?? true) && (!old || ONE_CELL.test(type)))
      .map((c) => c.name);
    const sides = [this.rows(from), (options.target ?? this).rows(to)];
    // Both sides mostly come in one order, so few rows wait here for their partner.
    const unpaired = [new Map<string, JudgedRow>(), new Map<string, JudgedRow>()];
    const found: string[] = [];
    for (let ended = 0; ended < 2 && found.length < MOST_LISTED;) {
      ended = 0;
      for (const side of [0, 1]) {
        const { done, value: row } = await sides[side]!.next();
        if (done) ended++;
        else if (!unpaired[1 - side]!.has(row.key)) unpaired[side]!.set(row.key, row);
        else {
          const pair = [row, row];
          pair[1 - side] = unpaired[1 - side]!.get(row.key)!;
          unpaired[1 - side]!.delete(row.key);
          found.push(...rowDifferences(pair[0]!, pair[1]!, lists, stamped));
        }
      }
    }
    const [missing, extra] = unpaired.map((rows) => [...rows.keys()].slice(0, MOST_LISTED));
    return [
      ...found,
      ...missing!.map((key) => `${key} is missing`),
      ...extra!.map((key) => `${key} is extra`),
    ];
  }

  async assertIdentical(from: string, to: string, options?: CompareOptions): Promise<void> {
    assert.deepEqual(await this.differences(from, to, options), []);
  }

  async #isBefore5(): Promise<boolean> {
    const [row] = await this.query('SELECT release_version FROM system.local');
    return Number.parseInt(String(row![0]), 10) < 5;
  }

  /** In the order of the primary key, then by name. */
  async #columns(table: string): Promise<Column[]> {
    const rows = await this.query(
      'SELECT column_name, kind, type, position FROM system_schema.columns WHERE keyspace_name = ? AND table_name = ?',
      table.split('.').map((name) => Buffer.from(name)),
    );
    assert.ok(rows.length > 0, `There is no table ${table}`);
    const rank = (row: Cell[]) => (String(row[1]) === 'partition_key' ? -1000 : 0) + row[3]!.readInt32BE();
    return rows
      .sort((a, b) => rank(a) - rank(b))
      .map(([name, kind, type]) => ({ name: String(name), kind: String(kind), type: String(type) }));
  }

  async *#pages(cql: string, values: Cell[] = []): AsyncGenerator<{ rows: Cell[][]; types: number[] }> {
    let state: Cell = null;
    do {
      const start = [
        bytes(Buffer.from(cql)),
        short(this.level),
        Buffer.of(state ? 0x0d : 0x05),
        short(values.length),
      ];
      const paging: Buffer[] = [int(2000), ...(state ? [bytes(state)] : [])];
      const input = await this.#request(OPCODE.query, [...start, ...values.map(bytes), ...paging]);
      if (input.int() !== 2) return;
      const [flags, width] = [input.int(), input.int()];
      state = flags & 2 ? input.cell() : null;
      if (flags & 1) input.times(2, input.string);
      const types = input.times(width, () => (input.times(flags & 1 ? 1 : 3, input.string), input.type()));
      yield { rows: input.times(input.int(), () => input.times(width, () => input.cell())), types };
    } while (state);
  }

  async #request(opcode: number, parts: Buffer[]): Promise<Input> {
    assert.ok(!this.socket.destroyed, 'The connection closed');
    const stream = this.#stream++ % 32_768;
    const answer = new Promise<Buffer | Error>((resolve) => this.#waiting.set(stream, resolve));
    this.socket.write(
      Buffer.concat([Buffer.of(4, 0), short(stream), Buffer.of(opcode), bytes(Buffer.concat(parts))]),
    );
    const frame = await answer;
    if (frame instanceof Error) throw frame;
    const input = new Input(frame.subarray(9));
    if (frame[1]! & 0x08) input.times(input.short(), input.string);
    if (frame[4] === OPCODE.error) throw new Error(`Cassandra error ${input.int()}: ${input.string()}`);
    return input;
  }
}

function rowDifferences(source: JudgedRow, copy: JudgedRow, lists: string[], stamped: string[]): string[] {
  return Object.entries(source.cells).flatMap(([name, ours]) => {
    const theirs = copy.cells[name];
    const differs = (what: string, show: (cell: typeof ours) => unknown) => [
      `${source.key} ${name}: ${what} ${String(theirs && show(theirs)).slice(0, 200)}, not ${String(show(ours)).slice(0, 200)}`,
    ];
    const sameBytes =
      ours.value && theirs?.value ? ours.value.equals(theirs.value) : ours.value === theirs?.value;
    if (!theirs || !sameBytes) return differs('value', (cell) => hex(cell.value));
    if (!stamped.includes(name)) return [];
    const newest = ours.times.reduce((a, b) => (a === null || (b !== null && b > a) ? b : a), null);
    const timeFits = (time: bigint | null, cell: number) =>
      lists.includes(name)
        ? time! >= newest! && time! <= newest! + LIST_OFFSET_MICROS
        : time === ours.times[cell];
    if (theirs.times.length !== ours.times.length || !theirs.times.every(timeFits)) {
      return differs('write time', (cell) => cell.times);
    }
    const expiryFits = (expiry: number | null, cell: number, own = ours.expiries[cell]!) =>
      expiry === null || own === null ? expiry === own : Math.abs(expiry - own) <= EXPIRY_TOLERANCE_SECONDS;
    return theirs.expiries.every((expiry, cell) => expiryFits(expiry, cell))
      ? []
      : differs('expiry', (cell) => cell.expiries);
  });
}
