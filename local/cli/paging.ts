import type { Paged } from '../../shared/operations.js';

export async function* everyItem<T>(
  page: (after: string | undefined) => Promise<Paged<T>>,
): AsyncGenerator<T> {
  let after: string | undefined;
  do {
    const { items, next } = await page(after);
    yield* items;
    after = next;
  } while (after !== undefined);
}
