import { Decimal128, MongoClient, ObjectId, type Document } from 'mongodb';

export interface ShopOptions {
  /** Default `shop`. */
  database?: string;
  /** 1, the default, is 3,000 documents. */
  scale?: number;
}

/** The number of documents in each collection. */
export type ShopCounts = Record<'customers' | 'products' | 'orders' | 'returns', number>;

const OPENING_DAY = Date.UTC(2024, 0, 1);
const YEAR_MS = 365 * 24 * 3600 * 1000;
const CHUNK = 1000;
const ID_TAGS = { customer: 1, order: 2 };

const ADDRESSES = [
  { city: 'Lisboa', country: 'PT' },
  { city: 'München', country: 'DE' },
  { city: 'Kraków', country: 'PL' },
  { city: '大阪', country: 'JP' },
  { city: 'Nairobi', country: 'KE' },
  { city: 'São Paulo', country: 'BR' },
  { city: 'Portland', country: 'US' },
];
const MATERIALS = ['Oak', 'Copper', 'Linen', 'Ceramic', 'Walnut', 'Steel', 'Wool', 'Glass'];
const GOODS = [
  { name: 'kettle', category: 'kitchen' },
  { name: 'bowl', category: 'kitchen' },
  { name: 'lamp', category: 'lighting' },
  { name: 'stool', category: 'furniture' },
  { name: 'shelf', category: 'furniture' },
  { name: 'planter', category: 'garden' },
];
const TIERS = ['standard', 'standard', 'standard', 'plus', 'business'];
const STATUSES = ['delivered', 'delivered', 'delivered', 'delivered', 'shipped', 'paid', 'cancelled'];

/** Writes a made-up shop into an empty database. The same scale always gives the same documents. */
export async function seedShop(
  uri: string,
  { database = 'shop', scale = 1 }: ShopOptions = {},
): Promise<ShopCounts> {
  if (!Number.isFinite(scale) || scale <= 0) throw new RangeError(`scale must be above 0, not ${scale}.`);
  const shop = new Shop(scale);
  const client = new MongoClient(uri);
  try {
    const db = client.db(database);
    if (await db.listCollections({}, { nameOnly: true }).hasNext()) {
      throw new Error(`The database ${database} is not empty: give the sample shop another name.`);
    }
    const fill = async (name: keyof ShopCounts, make: (index: number) => Document): Promise<void> => {
      for (let start = 0; start < shop.counts[name]; start += CHUNK) {
        const length = Math.min(CHUNK, shop.counts[name] - start);
        await db.collection(name).insertMany(Array.from({ length }, (_, offset) => make(start + offset)));
      }
    };
    await db.collection('customers').createIndex({ email: 1 }, { unique: true });
    await db.collection('products').createIndex({ category: 1, price: -1 });
    await db
      .collection('orders')
      .createIndexes([{ key: { customerId: 1, placedAt: -1 } }, { key: { status: 1 } }]);
    await db.createCollection('returns');
    await fill('customers', (index) => shop.customer(index));
    await fill('products', (index) => shop.product(index));
    await fill('orders', (index) => shop.order(index));
    return shop.counts;
  } finally {
    await client.close();
  }
}

class Shop {
  readonly counts: ShopCounts;
  #state = 20_240_101;

  constructor(scale: number) {
    const scaled = (count: number): number => Math.ceil(count * scale);
    this.counts = { customers: scaled(600), products: scaled(200), orders: scaled(2200), returns: 0 };
  }

  customer(index: number): Document {
    return {
      _id: this.#customerId(index),
      email: `customer${index + 1}@example.com`,
      name: `Customer ${index + 1}`,
      tier: this.#pick(TIERS),
      address: { street: `${1 + this.#below(200)} Sample Street`, ...this.#pick(ADDRESSES) },
      newsletter: this.#random() < 0.4,
      joinedAt: this.#joinedAt(index),
    };
  }

  product(index: number): Document {
    const { name, category } = this.#pick(GOODS);
    const material = this.#pick(MATERIALS);
    return {
      _id: sku(index),
      name: `${material} ${name}`,
      category,
      price: money(priceInCents(index)),
      stock: this.#below(500),
      weightKg: (1 + this.#below(120)) / 10,
      tags: [material.toLowerCase(), category],
    };
  }

  order(index: number): Document {
    const placedAt = new Date(OPENING_DAY + YEAR_MS + Math.floor((YEAR_MS * index) / this.counts.orders));
    const lines = Array.from({ length: 1 + this.#below(4) }, () => ({
      product: this.#below(this.counts.products),
      quantity: 1 + this.#below(3),
    }));
    return {
      _id: objectId(placedAt, ID_TAGS.order, index),
      // Squared, so that a few customers order often.
      customerId: this.#customerId(Math.floor(this.#random() ** 2 * this.counts.customers)),
      status: this.#pick(STATUSES),
      placedAt,
      lines: lines.map(({ product, quantity }) => ({
        sku: sku(product),
        quantity,
        price: money(priceInCents(product)),
      })),
      total: money(lines.reduce((sum, { product, quantity }) => sum + quantity * priceInCents(product), 0)),
      ...(this.#random() < 0.1 && { giftWrap: true }),
    };
  }

  #joinedAt(customer: number): Date {
    return new Date(OPENING_DAY + Math.floor((YEAR_MS * customer) / this.counts.customers));
  }

  #customerId(customer: number): ObjectId {
    return objectId(this.#joinedAt(customer), ID_TAGS.customer, customer);
  }

  /** The Park-Miller generator, in [0, 1). */
  #random(): number {
    this.#state = (this.#state * 48_271) % 0x7fffffff;
    return this.#state / 0x7fffffff;
  }

  #below(limit: number): number {
    return Math.floor(this.#random() * limit);
  }

  #pick<T>(choices: T[]): T {
    return choices[this.#below(choices.length)] as T;
  }
}

function objectId(createdAt: Date, tag: number, serial: number): ObjectId {
  const bytes = Buffer.alloc(12);
  [Math.floor(createdAt.getTime() / 1000), tag, serial].forEach((word, i) =>
    bytes.writeUInt32BE(word, 4 * i),
  );
  return new ObjectId(bytes);
}

function sku(product: number): string {
  return `SKU-${String(product + 1).padStart(5, '0')}`;
}

function priceInCents(product: number): number {
  return 499 + ((product * 37) % 240) * 50;
}

function money(cents: number): Decimal128 {
  return Decimal128.fromString((cents / 100).toFixed(2));
}
