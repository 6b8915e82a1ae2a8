import type { Comparer } from '../database/comparing.js';
import type { Side } from '../database/database.js';
import type { RawDocument, Route } from './shape.js';
import type { View } from './view.js';

export function openComparer(route: Route, views: Record<Side, View>): Promise<Comparer<RawDocument>> {
  return Promise.resolve(route && views && {});
}
