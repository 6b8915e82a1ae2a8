import type { DatasetAccess } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import { collectionExists } from './catalog.js';
import { openComparer } from './comparer.js';
import { describeKey } from './keys.js';
import { lookUp } from './lookup.js';
import { prepare } from './prepare.js';
import { DocumentReader } from './reader.js';
import type { RawDocument } from './raw-document.js';
import { openSeries } from './series-access.js';
import type { Route } from './shape.js';
import { divide, split } from './split.js';
import { targetIndexes } from './target-indexes.js';
import { dialOf, readThroughput } from './throughput.js';
import { openTracker } from './tracker.js';
import { viewOf } from './view.js';
import { DocumentWriter } from './writer.js';

export function openAccess(route: Route): DatasetAccess<RawDocument> {
  const { target, dataset, job } = route;
  const views = { source: viewOf(route, 'source'), target: viewOf(route, 'target') };
  let seenToExist = false;
  const access: DatasetAccess<RawDocument> = {
    async prepare() {
      await prepare(route);
      seenToExist = true;
    },
    throughput: () => readThroughput(target, dataset.to),
    indexes: targetIndexes(route),
    dial: dialOf(route),
    split: (side, count) =>
      split(
        views[side],
        count,
        dataset.shape.documents,
        side === 'source' ? dataset.settings.splitBy : undefined,
      ),
    divide: (request, count) => divide(views[request.side], request, count, dataset.shape.documents),
    reader: (request) => new DocumentReader(views[request.side], request),
    async writer() {
      seenToExist ||= await collectionExists(target, dataset.to);
      if (seenToExist) return new DocumentWriter(views.source, views.target, job.onConflict === 'replace');
      throw new Refusal(
        `target: ${fullName(dataset.to)} has been dropped since the migration began, and what was copied with it. ` +
          'Cancel this migration and run the job again.',
      );
    },
    keyOf: ({ bytes }) => views.target.keys.keyOf(bytes),
    describeKey,
    comparer: () => Promise.resolve(openComparer(route, views)),
    tracker: openTracker(views, dataset.shape),
    // A cutover writes what a look-up finds, and a secondary may be behind the feed.
    lookup: (side, keys) =>
      lookUp({ ...views[side], latest: side === 'source' && job.mode === 'online' }, keys),
  };
  const { series } = dataset.shape;
  return series ? openSeries(route, series, views, access) : access;
}
