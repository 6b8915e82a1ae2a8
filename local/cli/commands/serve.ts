import { Refusal } from '../../../shared/errors.js';
import type { CommonOptions } from '../options.js';

export interface ServeOptions extends CommonOptions {
  port: number;
}

export function serve(options: ServeOptions): Promise<number> {
  return Promise.reject(new Refusal(`There is nothing to serve on port ${options.port}.`));
}
