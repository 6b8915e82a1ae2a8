import type { Comparer } from '../database/comparing.js';
import type { DatasetAccess, Lookup, Side, Writer } from '../database/database.js';
import { fullName } from '../database/names.js';
import type { Tracker } from '../database/tracking.js';
import { Refusal } from '../errors.js';
import { clamp } from '../util/numbers.js';
import { type Matcher, matchingById, openComparer } from './comparer.js';
import { idOf, keyDocumentOf } from './keys.js';
import { findByIds } from './lookup.js';
import { Measurements } from './measurements.js';
import type { RawDocument } from './raw-document.js';
import { seriesIndexes } from './series-expiry.js';
import { SeriesReader } from './series-reader.js';
import { seriesFixer, SeriesWriter } from './series-writer.js';
import type { Bill } from './server.js';
import type { Route, Series } from './shape.js';
import { splitByTime } from './split.js';
import { Timeline } from './timeline.js';
import { CONFLICT, MEASUREMENT_ID_TAKEN } from './verdicts.js';
import type { View } from './view.js';
import { DocumentWriter } from './writer.js';

const AHEAD = { least: 100, most: 20_000, bytes: 8 * 1024 * 1024 };

type Partners = () => Promise<Map<string, RawDocument> | undefined>;

function unfollowable({ dataset }: Route): Tracker<RawDocument> {
  const name = fullName(dataset.from);
  const message =
    'It is a time series, which has no change stream. Exclude it from this job, and copy it with an offline one.';
  const refuse = (): Promise<never> => Promise.reject(new Refusal(`${name}: ${message}`));
  return {
    seesDeletes: true,
    outlook: () =>
      Promise.resolve({
        findings: [{ code: 'no-change-stream', severity: 'blocker', dataset: name, message }],
      }),
    position: refuse,
    ensureSame: refuse,
  };
}

/** Another document under a measurement's `_id` may well be another measurement, so it is never replaced. */
function neverReplacing<R>(writer: Writer<R>): Writer<R> {
  return {
    maxBatch: writer.maxBatch,
    partitionOf: writer.partitionOf?.bind(writer),
    async write(records) {
      const { verdicts, ...cost } = await writer.write(records);
      return { verdicts: verdicts.map((each) => (each === CONFLICT ? MEASUREMENT_ID_TAKEN : each)), ...cost };
    },
  };
}

/** A time series, and its copy: another time series, or a plain collection that `plain` reads and writes. */
export function openSeries(
  route: Route,
  { kept, options: { timeField } }: Series,
  views: Record<Side, View>,
  plain: DatasetAccess<RawDocument>,
): DatasetAccess<RawDocument> {
  const { dataset } = route;
  const measurements = new Measurements(timeField);
  const keyOf = (record: RawDocument): string => measurements.markOf(record).key;
  const timelineOf = (view: View): Timeline => new Timeline(view, measurements, !kept);
  const isSeries = (side: Side): boolean => side === 'source' || kept;
  const [source, target] = [timelineOf(views.source), timelineOf(views.target)];
  const ahead = Math.round(
    clamp((AHEAD.bytes * dataset.records) / Math.max(1, dataset.bytes), AHEAD.least, AHEAD.most),
  );

  async function lookup(side: Side, keys: readonly string[]): Promise<Lookup<RawDocument>> {
    if (isSeries(side)) return (side === 'source' ? source : target).lookUp(keys);
    const bill: Bill = {};
    const found = await findByIds(views.target, keys.map(keyDocumentOf).map(idOf), bill);
    return { records: keys.map((key, index) => found[index]?.find((held) => keyOf(held) === key)), ...bill };
  }

  // The source's buckets are unpacked once for each stretch that is read of the target, not for each of its pages.
  const partners = new WeakMap<RawDocument, Partners>();
  function sharePartners(stretch: RawDocument[]): void {
    const [first = 0n, last = 0n] = [stretch[0], stretch.at(-1)].map(
      (record) => record && target.msOf(record.bytes),
    );
    const most = 2 * Math.max(ahead, stretch.length);
    let read: ReturnType<Partners> | undefined;
    // After a failure each page asks for itself, and meets the error again if it lasts.
    const shared: Partners = () => (read ??= source.between(first, last, most).catch(() => undefined));
    for (const record of stretch) partners.set(record, shared);
  }

  async function partnersOf(targets: readonly RawDocument[]): Promise<(RawDocument | undefined)[]> {
    const keys = targets.map(keyOf);
    const known = targets[0] && (await partners.get(targets[0])?.());
    return known ? keys.map((key) => known.get(key)) : (await source.lookUp(keys)).records;
  }

  const matching: Matcher = async (view, records, bill) => {
    if (!isSeries(view.server.side)) return matchingById(view, records, bill);
    const found = await timelineOf(view).around(records.map(keyOf));
    return records.filter((record) => found.has(keyOf(record)));
  };

  function comparer(): Comparer<RawDocument> {
    const general = openComparer(route, views, matching);
    return {
      ...general,
      // A key stands for the content.
      compare: () => ({ fields: [] }),
      fingerprint: (record) => [measurements.markOf(record).content],
      partnersOf,
      repeated: undefined,
      async fixer(context, onRetime) {
        const fixer = await general.fixer(context, onRetime);
        return kept ? seriesFixer(new SeriesWriter(target, measurements)) : neverReplacing(fixer);
      },
    };
  }

  return {
    ...plain,
    indexes: seriesIndexes(route, plain.indexes),
    split: (side, count) =>
      isSeries(side)
        ? splitByTime(views[side], count, dataset.shape.documents, timeField)
        : plain.split(side, count),
    divide: undefined,
    reader(request) {
      if (request.side === 'source') return new SeriesReader(source, request, ahead);
      return kept
        ? new SeriesReader(target, request, ahead, sharePartners)
        : plain.reader({ ...request, keysOnly: false });
    },
    async writer(context) {
      // Refuses a target that has been dropped.
      await plain.writer(context);
      return kept
        ? new SeriesWriter(target, measurements)
        : neverReplacing(new DocumentWriter(views.source, views.target, false));
    },
    keyOf,
    describeKey: (key) => measurements.describe(key),
    lookup,
    comparer: () => Promise.resolve(comparer()),
    tracker: unfollowable(route),
  };
}
