export interface Figure {
  /** One value for each repetition. */
  values: number[];
  unit?: string;
  atMost?: number;
  atLeast?: number;
}

export const figures = new Map<string, Figure>();

export function median(values: number[]) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function ratios(above: number[], below: number[]) {
  return above.map((value, index) => value / below[index]);
}

const round = (value: number) =>
  Math.abs(value) >= 100 ? Math.round(value).toLocaleString('en-US') : String(Number(value.toPrecision(3)));

/** Prints the median, the spread and the verdict at once, so that a run that is cut short still tells something. */
export function record(name: string, value: number | number[], more: Omit<Figure, 'values'> = {}) {
  const values = [value].flat();
  figures.set(name, { values, ...more });
  const { unit = '', atMost = Infinity, atLeast = -Infinity } = more;
  const middle = median(values);
  const spread = values.length > 1 ? ` (${round(Math.min(...values))} to ${round(Math.max(...values))})` : '';
  const target = [more.atLeast && `at least ${atLeast}`, more.atMost && `at most ${atMost}`]
    .filter(Boolean)
    .join(', ');
  const verdict = target && `${middle <= atMost && middle >= atLeast ? 'met' : 'MISSED'}: ${target}`;
  console.log(
    `  ${name.padEnd(76)} ${`${round(middle)}${unit && ` ${unit}`}${spread}`.padEnd(26)} ${verdict}`.trimEnd(),
  );
}

export function note(text: string) {
  console.log(`  ${text}`);
}
