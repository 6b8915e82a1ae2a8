import { Refusal } from '../errors.js';
import type { DatabaseKind, Side } from './database.js';

interface KnownKind {
  label: string;
  recognises: RegExp;
  /** Lazy, so that a job loads only the driver that it needs. */
  load: () => Promise<{ kind: DatabaseKind }>;
}

const KINDS: KnownKind[] = [
  { label: 'MongoDB', recognises: /^mongodb(\+srv)?:\/\//, load: () => import('../mongo/kind.js') },
  {
    label: 'Cassandra',
    recognises: /^cassandra:\/\/|(^|;)\s*HostName\s*=/i,
    load: () => import('../cassandra/kind.js'),
  },
];

function recognise(connectionString: string, side: Side): KnownKind {
  const kind = KINDS.find(({ recognises }) => recognises.test(connectionString));
  if (kind) return kind;
  throw new Refusal(
    `${side}: that is not a connection string. It must start with mongodb://, mongodb+srv:// or cassandra://, ` +
      "or be the portal's HostName=...;Username=...;Password=...;Port=10350.",
  );
}

export async function loadKind(
  source: string,
  target: string,
): Promise<{ label: string; kind: DatabaseKind }> {
  const from = recognise(source, 'source');
  const to = recognise(target, 'target');
  if (from !== to) {
    throw new Refusal(
      `The source is ${from.label} and the target is ${to.label}. Use a Cosmos DB account for ${from.label} as the target.`,
    );
  }
  return { label: from.label, kind: (await from.load()).kind };
}
