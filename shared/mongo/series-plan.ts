import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import type { Finding } from '../plan/finding.js';
import type { Subject } from './evidence.js';
import { Reshaping } from './reshaping.js';
import type { Series, SeriesOptions } from './shape.js';
import { isMongos } from './sharding.js';

const WIRE_VERSION_5_0 = 13;
const WIRE_VERSION_7_0 = 21;

function optionsOf(info: Subject['inSource']): SeriesOptions | undefined {
  return info?.options?.timeseries as SeriesOptions | undefined;
}

/** A server lists the span that follows from a granularity, and before 7.0 takes no span of one's own. */
function forCreation(options: SeriesOptions, wireVersion: number): SeriesOptions {
  const { timeField, metaField, granularity, bucketMaxSpanSeconds, bucketRoundingSeconds } = options;
  const span = bucketRoundingSeconds &&
    wireVersion >= WIRE_VERSION_7_0 && { bucketMaxSpanSeconds, bucketRoundingSeconds };
  return { timeField, ...(metaField && { metaField }), ...(granularity ? { granularity } : span) };
}

/** Why the copy is no time series, if it is none. */
function obstacleOf({ target, inTarget }: Subject): string | undefined {
  if (inTarget) return inTarget.type === 'timeseries' ? undefined : 'the target exists as one';
  const isMongoDb = !target.cosmos && (!target.router || isMongos(target));
  return isMongoDb && target.hello.maxWireVersion >= WIRE_VERSION_5_0
    ? undefined
    : 'the target has no time series';
}

function checkSettings(
  { selected: { from, to, settings }, inTarget }: Subject,
  options: SeriesOptions,
): void {
  const { timeField, metaField } = options;
  if (settings.splitBy !== undefined && settings.splitBy !== timeField)
    throw new Refusal(
      `splitBy: ${fullName(from)} is a time series, which is always split by ${timeField}. Leave splitBy out.`,
    );
  const reshaping = Reshaping.of(settings);
  const moved = [timeField, metaField].find(
    (field) => field && reshaping && reshaping.pathInTarget(field) !== field,
  );
  if (moved !== undefined)
    throw new Refusal(
      `reshape: ${fullName(from)} is a time series, which is organised by ${moved}. Leave that field as it is.`,
    );
  const theirs = optionsOf(inTarget);
  if (theirs && (theirs.timeField !== timeField || theirs.metaField !== metaField)) {
    throw new Refusal(
      `target: ${fullName(to)} is a time series with another timeField or metaField than ${fullName(from)}. Choose another name with "to".`,
    );
  }
}

/** How a time series will be copied. Nothing for any other collection. */
export function planSeries(subject: Subject): { series: Series; finding: Finding } | undefined {
  const { inSource, selected, target } = subject;
  if (inSource?.type !== 'timeseries') return undefined;
  const options = optionsOf(inSource);
  if (!options) {
    throw new Refusal(
      `source: ${fullName(selected.from)} is a time series whose options the user may not read. Grant listCollections, or exclude it.`,
    );
  }
  checkSettings(subject, options);
  const obstacle = obstacleOf(subject);
  const series = { kept: obstacle === undefined, options: forCreation(options, target.hello.maxWireVersion) };
  const message = series.kept
    ? 'It is a time series, and is copied as one.'
    : `It is a time series, and is copied as a plain collection: ${obstacle}. A measurement without an _id is given one; ` +
      'of several with the same _id, all but one are rejected.';
  return { series, finding: { code: 'time-series', severity: series.kept ? 'note' : 'warning', message } };
}
