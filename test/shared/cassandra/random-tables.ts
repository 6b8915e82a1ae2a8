import type { CassandraJudge, Cell } from '../../support/cassandra-judge.js';

interface Type {
  text: string;
  /** Its top level is a collection or a user type, so it may be frozen or not. */
  kind?: 'list' | 'set' | 'map' | 'user';
  fields?: [string, Type][];
  value(): Buffer;
}

const NAMES = [
  'order',
  'Mixed Case',
  'a"b',
  'get',
  '__proto__',
  'ttl',
  'naïve',
  'token',
  'x-y',
  "it's",
  'v',
  'w',
];
const TTLS = [0, 0, 0, 50_000, 90_000];
const quote = (name: string) => `"${name.replaceAll('"', '""')}"`;
const int = (value: number) => Buffer.from(new Int32Array([value]).buffer).reverse();
const join = (cells: Cell[]) =>
  Buffer.concat(cells.flatMap((cell) => (cell ? [int(cell.length), cell] : [int(-1)])));

/** Makes tables of random columns and fills them with random bytes, written in several steps. */
export class RandomTables {
  #state: number;
  #userTypes = 0;

  constructor(
    private readonly judge: CassandraJudge,
    private readonly keyspace: string,
    seed: number,
    /** Adds the types that Cosmos DB lacks. */
    private readonly everyType: boolean,
  ) {
    this.#state = seed;
  }

  async create(name: string, rows: number): Promise<void> {
    const names = [...NAMES];
    const column = (type: Type) => ({ name: quote(names.splice(this.#below(names.length), 1)[0]!), type });
    const columns = async (count: number, make: () => Promise<Type>) => {
      const made = [];
      while (made.length < count) made.push(column(await make()));
      return made;
    };
    const partition = await columns(1 + this.#below(2), () => this.#type(this.#below(2), true, true));
    const clustering = await columns(this.#below(3), () => this.#type(this.#below(2), true, true));
    const values = await columns(4 + this.#below(4), () => this.#type(2, this.#below(4) === 0, false));
    const statics = values.filter(() => clustering.length > 0 && this.#below(3) === 0);
    const table = `"${this.keyspace}".${name}`;
    const key = [...partition, ...clustering];
    const list = (some: { name: string }[]) => some.map((each) => each.name).join(', ');
    const order = clustering.map((each) => `${each.name} ${this.#pick(['ASC', 'DESC'])}`).join(', ');
    await this.judge.run(
      `CREATE TABLE ${table} (${[...key, ...values].map((c) => `${c.name} ${c.type.text}${statics.includes(c) ? ' STATIC' : ''}`).join(', ')},
        PRIMARY KEY ((${list(partition)})${clustering.length > 0 ? `, ${list(clustering)}` : ''}))
        WITH default_time_to_live = ${this.#pick([0, 70_000])}${order && ` AND CLUSTERING ORDER BY (${order})`}`,
    );

    const partitions = Array.from({ length: rows / 3 }, () => partition.map(({ type }) => type.value()));
    for (let row = 0; row < rows; row++) {
      const cells = [...this.#pick(partitions), ...clustering.map(({ type }) => type.value())];
      let time = 1_700_000_000_000_000 + row * 1e9;
      const using = () => `USING TIMESTAMP ${(time += 1e6)} AND TTL ${this.#pick(TTLS)}`;
      if (this.#below(8) > 0) {
        const set = values.filter(() => this.#below(4) > 0);
        const marks = [...key, ...set].map(() => '?').join(', ');
        await this.judge.query(
          `INSERT INTO ${table} (${list([...key, ...set])}) VALUES (${marks}) ${using()}`,
          [
            ...cells,
            ...set.map(({ type }) =>
              !type.kind && this.#below(10) === 0 ? this.#empty(type) : type.value(),
            ),
          ],
        );
      }
      for (let updates = this.#below(5); updates > 0; updates--) {
        const target = this.#pick(values);
        const where = statics.includes(target) ? partition : key;
        const [clause, value] = this.#change(target.name, target.type);
        await this.judge.query(
          `UPDATE ${table} ${using()} SET ${clause} WHERE ${where.map((each) => `${each.name} = ?`).join(' AND ')}`,
          [value, ...cells.slice(0, where.length)],
        );
      }
    }
  }

  #change(name: string, type: Type): [string, Buffer] {
    if (!type.kind || type.text.startsWith('frozen')) return [`${name} = ?`, type.value()];
    if (!type.fields) return [`${name} = ${name} + ?`, type.value()];
    const [field, fieldType] = this.#pick(type.fields);
    return [`${name}.${field} = ?`, fieldType.value()];
  }

  #empty(type: Type): Buffer {
    return /^(text|blob|int|bigint|boolean|uuid|double|timestamp|varint)$/.test(type.text)
      ? Buffer.alloc(0)
      : type.value();
  }

  async #type(depth: number, frozen: boolean, ordered: boolean): Promise<Type> {
    const shape =
      depth === 0 ? 'scalar' : this.#pick(['scalar', 'scalar', 'list', 'set', 'map', 'tuple', 'user']);
    if (shape === 'scalar') return this.#scalar(ordered);
    const inner = (sorted: boolean) => this.#type(this.#below(depth), true, ordered || sorted);
    const parts = [await inner(shape === 'set' || shape === 'map')];
    if (shape !== 'list' && shape !== 'set') parts.push(await inner(false));
    const freeze = (text: string) => (frozen ? `frozen<${text}>` : text);
    const record = () => join(parts.map((part) => (this.#below(5) === 0 ? null : part.value())));
    const of = parts.map(({ text }) => text).join(', ');
    if (shape === 'tuple') return { text: `frozen<tuple<${of}>>`, value: record };
    if (shape === 'user') {
      const name = quote(
        `${this.#pick(['Type', 'a type', 'type_'])}${this.#userTypes++}_${this.#below(1e6)}`,
      );
      const fields = parts.map((part, index): [string, Type] => [quote(NAMES[index]!), part]);
      const body = fields.map(([field, { text }]) => `${field} ${text}`).join(', ');
      await this.judge.run(`CREATE TYPE "${this.keyspace}".${name} (${body})`);
      return { text: freeze(name), kind: 'user', fields, value: record };
    }
    const value = () => {
      const count = this.#below(frozen && shape !== 'list' ? 2 : 4);
      const elements = Array.from({ length: count }, () => parts.map((part) => part.value()));
      return Buffer.concat([int(count), join(elements.flat())]);
    };
    return { text: freeze(`${shape}<${of}>`), kind: shape as Type['kind'], value };
  }

  #scalar(ordered: boolean): Type {
    const sized = (size: number) => () => this.#bytes(size);
    const some = () => this.#bytes(1 + this.#below(20));
    const makers: Record<string, () => Buffer> = {
      text: () => Buffer.from(this.#pick(["it's", 'ünï€😀', '"; DROP', 'a\0b', ' ']) + this.#below(1000)),
      ascii: () => Buffer.from(some().toString('hex')),
      blob: some,
      varint: some,
      boolean: () => Buffer.of(this.#below(2)),
      tinyint: sized(1),
      smallint: sized(2),
      int: sized(4),
      bigint: sized(8),
      float: sized(4),
      double: sized(8),
      date: sized(4),
      timestamp: sized(8),
      time: () => Buffer.concat([Buffer.alloc(3), this.#bytes(5)]),
      decimal: () => Buffer.concat([int(this.#below(9) - 3), some()]),
      inet: () => this.#bytes(this.#pick([4, 16])),
      uuid: sized(16),
      timeuuid: () => Buffer.concat([this.#bytes(6), Buffer.of(0x11), this.#bytes(9)]),
      ...(this.everyType && !ordered && { duration: () => Buffer.of(2, 4, 2 * this.#below(60)) }),
      ...(this.everyType && !ordered && { 'vector<float, 3>': sized(12) }),
    };
    const [text, value] = this.#pick(Object.entries(makers));
    return { text, value };
  }

  #bytes(size: number): Buffer {
    return Buffer.from(Array.from({ length: size }, () => this.#below(256)));
  }

  #pick<T>(items: T[]): T {
    return items[this.#below(items.length)]!;
  }

  #below(limit: number): number {
    this.#state = (Math.imul(this.#state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * limit);
  }
}
