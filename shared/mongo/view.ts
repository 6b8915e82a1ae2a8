import type { DatasetName, Side } from '../database/database.js';
import { filterOf } from './filter.js';
import { Keys } from './keys.js';
import type { RawValue } from './raw-bson.js';
import { Reshaping } from './reshaping.js';
import type { Server } from './server.js';
import type { RawDocument } from './raw-document.js';
import type { Route } from './shape.js';

/** One side's collection, as the job sees it. */
export interface View {
  server: Server;
  collection: DatasetName;
  filter: RawValue | undefined;
  keys: Keys;
  /** Of a target, the source. */
  origin?: View;
  /** Look-ups ask the primary for what a majority has, whatever the read preference. */
  latest?: boolean;
  /** Of a source: it is a time series. */
  isSeries?: boolean;
  /** The same `_id` may occur more than once, under different shard key values. */
  idsRepeat: boolean;
  /** The fields that a document's key is made from. */
  keyProjection: Record<string, 1>;
  /** A path or a query of the source, for the records that `toRecord` gives. Nothing where those can no longer tell. */
  pathInRecord: (path: string) => string | undefined;
  queryInRecord: (query: RawValue) => RawValue | undefined;
  /** Turns what the server sent into the document as the target should hold it. */
  toRecord: (sent: RawDocument) => RawDocument;
}

export function viewOf(route: Route, side: Side): View {
  const { source, target, dataset } = route;
  const { shardKey } = dataset.shape;
  const keys = new Keys(shardKey);
  const reshaping = side === 'source' ? Reshaping.of(dataset.settings) : undefined;
  // The whole top-level field: a projection would make an array on the path look like something else.
  const keyFields = shardKey?.split('.', 1).flatMap((field) => reshaping?.originsOf(field) ?? field) ?? [];
  const keyProjection = Object.fromEntries(['_id', ...keyFields].map((field) => [field, 1 as const]));
  const common = {
    keys,
    keyProjection,
    toRecord: (sent: RawDocument) => (reshaping ? reshaping.apply(sent.bytes) : sent),
    pathInRecord: (path: string) => (reshaping ? reshaping.pathInTarget(path) : path),
    queryInRecord: (query: RawValue) => (reshaping ? reshaping.queryInTarget(query) : query),
  };
  if (side === 'source') {
    const idsRepeat = source.router || source.cosmos;
    return {
      ...common,
      server: source,
      collection: dataset.from,
      filter: filterOf(dataset),
      idsRepeat,
      isSeries: dataset.shape.series !== undefined,
    };
  }
  return {
    ...common,
    server: target,
    collection: dataset.to,
    filter: undefined,
    origin: viewOf(route, 'source'),
    idsRepeat: target.router || keys.compound,
  };
}
