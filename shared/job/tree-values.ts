import { choicesOf, fieldNames, holdsData, type Path, type Shape, shapeAt } from './shape.js';
import { type Entry, type Mapping, type Scalar, type Tree, Unreadable } from './tree.js';

const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const NOTHING = /^(|~|null|Null|NULL)$/;
const DATE = /^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})($|[Tt ])/;
/** Extended JSON takes these as text, even when they are all digits. */
const TAKES_TEXT = /^\$(oid|uuid|regex|number(Int|Long|Double|Decimal))$/;
const DIGITS_OF_A_DOUBLE = 17;

function entriesByName({ entries }: Mapping, nameOf: (key: string) => string): [string, Entry][] {
  const found = new Map<string, Entry>();
  for (const entry of entries) {
    const name = nameOf(entry.key);
    if (!found.has(name)) found.set(name, entry);
    else if (!entry.inherited)
      throw new Unreadable(entry.at, 'this field is given twice. Keep one of the two');
  }
  return [...found];
}

/** A filter that is misread matches other records without a word, so whatever has two readings is refused. */
function dataScalar({ text, quoted, at }: Scalar, key: string): unknown {
  if (quoted || TAKES_TEXT.test(key)) return text;
  if (NOTHING.test(text)) {
    if (text === '') throw new Unreadable(at, 'a value is missing. Write null or "" if that is meant');
    return null;
  }
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  if (/^[“”„‘’]/.test(text)) throw new Unreadable(at, 'a value is in curly quotes. Use straight ones');
  if (DATE.test(text) && key !== '$date') {
    throw new Unreadable(
      at,
      'a date without quotes could be a date or text. For a MongoDB date write { $date: "2025-01-31T00:00:00Z" }; ' +
        'for text, and for Cassandra, put it in quotes',
    );
  }
  if (/^[+-]?0(\d+|x[\da-f]+|o\d+)$|^[+-]?\.(inf|nan)$/i.test(text))
    throw new Unreadable(at, 'a value could be a number or text. Put it in quotes, or write a plain number');
  if (!NUMBER.test(text)) return text;
  const digits = /[1-9](\d*[1-9])?/.exec(text.replace(/e.*|\./gi, ''))?.[0] ?? '';
  if (text.includes('.') && digits.length > DIGITS_OF_A_DOUBLE) {
    const ways = 'Write {"$numberDecimal": "digits"} for MongoDB, or "digits" for Cassandra';
    throw new Unreadable(at, `a number has so many digits that it would be rounded. ${ways}`);
  }
  return Number(text);
}

/** Keys and strings exactly as they were written. */
export function dataOf(tree: Tree, key = ''): unknown {
  if (tree.kind === 'scalar') return dataScalar(tree, key);
  if (tree.kind === 'list') return tree.items.map((item) => dataOf(item));
  return Object.fromEntries(
    entriesByName(tree, String).map(([name, { value }]) => [name, dataOf(value, name)]),
  );
}

function spelledAs<T>(text: string, words: T[]): T | undefined {
  const wanted = text.trim().toLowerCase();
  return words.find((word) => typeof word === 'string' && word.toLowerCase() === wanted);
}

function settingScalar(scalar: Scalar, shape: Shape | undefined): unknown {
  const text = scalar.text.trim();
  const choices = choicesOf(shape);
  const taking = (...types: string[]): Shape | undefined =>
    choices.find(({ type }) => [type].flat().some((each) => types.includes(each ?? '')));
  if (!scalar.quoted && NOTHING.test(text)) return taking('array') ? [] : null;
  const numeric = taking('number', 'integer');
  if (numeric && NUMBER.test(text)) {
    if (/^[1-9]\d{0,2}\.\d{3}$/.test(text) && Number(text) * 1000 <= (numeric.maximum ?? Infinity))
      throw new Unreadable(scalar.at, 'the dot in this number may separate thousands. Write it without one');
    return Number(text);
  }
  const words = choices.flatMap((choice) => choice.enum ?? [choice.const]);
  const word = spelledAs(text, words);
  if (word !== undefined) return word;
  if (taking('boolean') && /^(true|yes|on|false|no|off)$/i.test(text)) return /^(true|yes|on)$/i.test(text);
  return text;
}

/** The value that was meant, by what `shape` expects. What does not fit is left for validation to name. */
export function settingsOf(tree: Tree, shape: Shape | undefined): unknown {
  if (tree.kind === 'scalar') return settingScalar(tree, shape);
  if (shape && holdsData(shape)) return dataOf(tree);
  if (tree.kind === 'list') {
    const itemShape = shapeAt(shape, [0]);
    return tree.items.map((item) => settingsOf(item, itemShape));
  }
  return Object.fromEntries(
    settingEntries(tree, shape).map(([name, { value }]) => [name, settingsOf(value, shapeAt(shape, [name]))]),
  );
}

function settingEntries(mapping: Mapping, shape: Shape | undefined): [string, Entry][] {
  const names = fieldNames(shape);
  return entriesByName(mapping, (key) => spelledAs(key, names) ?? key);
}

/** Where a path of `settingsOf`'s result was written, or else the nearest thing that holds it. */
export function offsetOf(tree: Tree, shape: Shape | undefined, [step, ...rest]: Path, at = tree.at): number {
  if (step === undefined || tree.kind === 'scalar') return at;
  const inner = shapeAt(shape, [step]);
  if (tree.kind === 'list') {
    const item = tree.items[Number(step)];
    return item ? offsetOf(item, inner, rest) : at;
  }
  const entry = settingEntries(tree, shape).find(([name]) => name === step)?.[1];
  return entry ? offsetOf(entry.value, inner, rest, entry.at) : at;
}
