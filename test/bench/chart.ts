import { VERIFY } from './contest.js';
import { figures, median } from './results.js';

const PANELS = {
  'MongoDB, 1 KB: ': 'MongoDB, documents of 1 KB',
  'Cassandra, 500 B: ': 'Cassandra, rows of 500 bytes',
};
const ROW = 26;

/** The contestants' median wall times as bars, in SVG. */
export function chart() {
  const parts: string[] = [];
  let y = 4;
  for (const [prefix, title] of Object.entries(PANELS)) {
    const bars = [...figures]
      .filter(([name, { unit }]) => name.startsWith(prefix) && unit === 's' && !name.endsWith(VERIFY))
      .map(([name, { values }]) => ({ name: name.slice(prefix.length), seconds: median(values) }))
      .sort((a, b) => a.seconds - b.seconds);
    if (bars.length === 0) continue;
    parts.push(
      `<text x="12" y="${(y += ROW)}" font-weight="600">${title}: wall time, shorter is better</text>`,
    );
    for (const { name, seconds } of bars) {
      const width = Math.round((420 * seconds) / bars.at(-1)!.seconds);
      y += ROW;
      parts.push(
        `<text x="210" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="220" y="${y - 14}" width="${width}" height="18" fill="${name.startsWith('rangeferry') ? '#0f6cbd' : '#a8b0b9'}"/>`,
        `<text x="${226 + width}" y="${y}">${seconds.toFixed(1)} s</text>`,
      );
    }
    y += 10;
  }
  const size = `width="710" height="${y + 10}"`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#1b1f24">`;
  return [svg, `<rect ${size} fill="#fff"/>`, ...parts, '</svg>', ''].join('\n');
}
