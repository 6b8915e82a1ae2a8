import { Client, concurrent, types } from 'cassandra-driver';

export interface TelemetryOptions {
  /** Default `telemetry`. */
  keyspace?: string;
  /** 1, the default, gives 3,050 rows. */
  scale?: number;
}

const DEVICES = 50;
const READINGS_PER_DEVICE = 57;
const EVENTS = ['boot', 'alarm', 'update'];
const CITIES = ['Oslo', 'São Paulo', 'Nairobi', '東京', "Val-d'Or"];
const TAGS = ['indoor', 'outdoor', 'battery', 'mains', 'beta'];
const FIRST_READING = Date.UTC(2026, 0, 1);
const DAY_SECONDS = 86_400;

const SCHEMA = [
  'CREATE TYPE location (city text, latitude double, longitude double)',
  `CREATE TABLE devices (
    id uuid PRIMARY KEY, name text, location frozen<location>, tags set<text>, firmware_history list<text>
  )`,
  `CREATE TABLE readings (
    device_id uuid, taken_at timestamp, unit text STATIC, value double, battery int,
    PRIMARY KEY (device_id, taken_at)
  ) WITH CLUSTERING ORDER BY (taken_at DESC)`,
  'CREATE TABLE event_counts (device_id uuid, event text, total counter, PRIMARY KEY (device_id, event))',
];
const WRITES = {
  devices: 'INSERT INTO devices (id, name, location, tags, firmware_history) VALUES (?, ?, ?, ?, ?)',
  readings:
    'INSERT INTO readings (device_id, taken_at, unit, value, battery) VALUES (?, ?, ?, ?, ?) USING TTL ?',
  event_counts: 'UPDATE event_counts SET total = total + ? WHERE device_id = ? AND event = ?',
};

type Table = keyof typeof WRITES;

/** Creates a sample keyspace, the same every time, on a local Cassandra. Returns the rows of each table. */
export async function seedTelemetry(
  uri: string,
  options: TelemetryOptions = {},
): Promise<Record<Table, number>> {
  const { keyspace = 'telemetry', scale = 1 } = options;
  if (!/^\w{1,48}$/.test(keyspace))
    throw new Error('A keyspace name has 1 to 48 letters, digits or underscores.');
  if (!(scale > 0 && Number.isFinite(scale))) throw new Error(`The scale must be above 0, not ${scale}.`);
  const rows = sampleRows(Math.ceil(DEVICES * scale));
  const client = new Client({
    contactPoints: [new URL(uri).host],
    localDataCenter: 'datacenter1',
    isMetadataSyncEnabled: false,
    protocolOptions: { maxVersion: 4 },
    socketOptions: { readTimeout: 90_000 },
  });
  try {
    await client.execute(
      `CREATE KEYSPACE "${keyspace}" WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}`,
    );
    await client.execute(`USE "${keyspace}"`);
    for (const statement of SCHEMA) await client.execute(statement);
    for (const table of Object.keys(WRITES) as Table[]) {
      await concurrent.executeConcurrent(client, WRITES[table], rows[table]);
    }
  } finally {
    await client.shutdown();
  }
  return {
    devices: rows.devices.length,
    readings: rows.readings.length,
    event_counts: rows.event_counts.length,
  };
}

function sampleRows(devices: number): Record<Table, unknown[][]> {
  const below = seededIntegers();
  const rows: Record<Table, unknown[][]> = { devices: [], readings: [], event_counts: [] };
  for (let device = 0; device < devices; device++) {
    const id = `00000000-0000-4000-8000-${device.toString(16).padStart(12, '0')}`;
    const location = {
      city: CITIES[below(CITIES.length)],
      latitude: below(18_000) / 100 - 90,
      longitude: below(36_000) / 100 - 180,
    };
    const tags = TAGS.filter((_, i) => i === device % TAGS.length || below(3) === 0);
    const firmware = Array.from({ length: 1 + below(4) }, (_, minor) => `1.${minor}.${below(10)}`);
    rows.devices.push([id, `sensor-${device}`, location, tags, firmware]);

    const unit = device % 2 === 0 ? '°C' : 'hPa';
    for (let reading = 0; reading < READINGS_PER_DEVICE; reading++) {
      const takenAt = new Date(FIRST_READING + reading * 900_000);
      const battery = tags.includes('battery') ? 100 - reading : types.unset;
      const ttl = reading % 3 === 0 ? 0 : (30 + below(60)) * DAY_SECONDS;
      rows.readings.push([id, takenAt, unit, below(10_000) / 10, battery, ttl]);
    }
    for (const event of EVENTS) rows.event_counts.push([1 + below(500), id, event]);
  }
  return rows;
}

/** The Park-Miller generator: each call gives a whole number from 0 up to, but not, `limit`. */
function seededIntegers(): (limit: number) => number {
  let state = 20_260_101;
  return (limit) => (state = (state * 48_271) % 0x7fffffff) % limit;
}
