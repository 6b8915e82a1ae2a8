import { printable } from '../../../shared/util/printable.js';

/** Parses JSON for showing. Invisible characters are spelt out, so that no name or key can pass for another. */
export function parseForShow<T>(json: string): T {
  return JSON.parse(json, (field, value: unknown) => {
    // A page's cursor goes back to the API as it came.
    if (typeof value !== 'string' || field === 'next') return value;
    const isProse = field === 'message' || field === 'detail';
    return isProse ? value.split('\n').map(printable).join('\n') : printable(value);
  }) as T;
}

/** In UTC, so that people in different places read the same figure. */
export function formatTime(iso: string): string {
  return `${new Date(iso).toISOString().slice(0, 16).replace('T', ' ')} UTC`;
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
