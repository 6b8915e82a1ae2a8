import type { HttpResponseInit } from '@azure/functions';
import type { z } from 'zod';
import type { Invocation } from './invocation.js';

/** All there is to say of one route. It is registered, validated and documented from this. */
export interface Route<Params = unknown, Query = unknown, Body = unknown> {
  /** The name of its function, and its OpenAPI operation id. */
  name: string;
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** Under /api/, with a `{name}` for each of `params`. */
  path: string;
  summary: string;
  /** It needs no key, so it must give out no data. */
  anonymous?: boolean;
  params?: z.ZodType<Params>;
  query?: z.ZodType<Query>;
  /** `name` is what an error calls it. */
  body?: { name: string; schema: z.ZodType<Body> };
  status: 200 | 202 | 204;
  /** The JSON that it answers with. */
  response?: z.ZodType;
  handle(call: Invocation & { params: Params; query: Query; body: Body }): Promise<HttpResponseInit>;
}

/** Gives `handle` the types of the route's schemas. */
export function route<Params, Query, Body>(definition: Route<Params, Query, Body>): Route {
  return definition;
}

export async function json(value: Promise<unknown>): Promise<HttpResponseInit> {
  return { jsonBody: await value };
}
