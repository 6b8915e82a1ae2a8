// Azure's route templates: literals, {name}, {name?} and {*rest}.
import type { AppFunction } from './core.js';

/** Where several templates fit a path, the one with the earlier kind wins. */
const KINDS = ['literal', 'required', 'optional', 'rest'] as const;

interface Segment {
  kind: (typeof KINDS)[number];
  text: string;
}

export interface Route {
  fn: AppFunction;
  segments: Segment[];
}

/** The routes of HTTP functions under /api, the most specific first. */
export function compileRoutes(functions: AppFunction[]): Route[] {
  const rank = ({ segments }: Route): string => segments.map(({ kind }) => KINDS.indexOf(kind)).join('');
  return functions
    .map((fn) => {
      const parts = `api/${fn.trigger.route ?? fn.name}`.split('/').filter(Boolean);
      return { fn, segments: parts.map((part) => parseSegment(part, fn)) };
    })
    .sort((a, b) => Number(rank(a) > rank(b)) - Number(rank(a) < rank(b)));
}

function parseSegment(part: string, fn: AppFunction): Segment {
  if (!/[{}]/.test(part)) return { kind: 'literal', text: part.toLowerCase() };
  const [, rest, text, optional] = /^\{(\*{0,2})(\w+)(\??)\}$/.exec(part) ?? [];
  if (!text) {
    throw new Error(
      `The route of '${fn.name}' holds '${part}'. The local host knows {name}, {name?} and {*name}.`,
    );
  }
  return { kind: rest ? 'rest' : optional ? 'optional' : 'required', text };
}

/** The route's parameters, if it fits the path. */
export function matchRoute({ segments }: Route, path: string[]): Record<string, string> | undefined {
  const params: Record<string, string> = {};
  for (const [index, { kind, text }] of segments.entries()) {
    const value = kind === 'rest' ? path.slice(index).join('/') : path[index];
    if (kind === 'literal') {
      if (value?.toLowerCase() !== text) return undefined;
    } else if (value) params[text] = value;
    else if (kind === 'required') return undefined;
  }
  return path.length <= segments.length || segments.at(-1)?.kind === 'rest' ? params : undefined;
}
