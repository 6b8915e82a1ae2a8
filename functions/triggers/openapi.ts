import { STATUS_CODES } from 'node:http';
import * as z from 'zod';
import { problem } from './responses.js';
import type { Route } from './route.js';

type JsonSchema = z.core.JSONSchema.JSONSchema;

/** As it is written by a caller: a field with a default is optional. */
function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  const described = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  delete described.$schema;
  return described;
}

function content(schema: z.ZodType, type = 'application/json'): object {
  return { [type]: { schema: jsonSchemaOf(schema) } };
}

function parametersOf(schema: z.ZodType | undefined, place: 'path' | 'query'): object[] {
  const { properties = {}, required = [] } = schema ? jsonSchemaOf(schema) : {};
  return Object.entries(properties).map(([name, property]) => ({
    name,
    in: place,
    required: required.includes(name),
    schema: property,
  }));
}

function operationOf({ name, summary, anonymous, params, query, body, status, response }: Route): object {
  const location = { Location: { description: 'Where to follow it.', schema: { type: 'string' } } };
  return {
    operationId: name,
    summary,
    security: anonymous ? [] : undefined,
    parameters: [...parametersOf(params, 'path'), ...parametersOf(query, 'query')],
    requestBody: body && { required: !body.schema.safeParse({}).success, content: content(body.schema) },
    responses: {
      [status]: {
        description: STATUS_CODES[status],
        headers: status === 202 ? location : undefined,
        content: response && content(response),
      },
      default: { $ref: '#/components/responses/Problem' },
    },
  };
}

export function openApiOf(routes: Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes)
    (paths[`/api/${route.path}`] ??= {})[route.method.toLowerCase()] = operationOf(route);
  return {
    openapi: '3.1.0',
    info: {
      title: 'rangeferry',
      version: '1',
      description: 'Moves MongoDB and Apache Cassandra data into Azure Cosmos DB.',
    },
    security: [{ functionKey: [] }],
    paths,
    components: {
      securitySchemes: { functionKey: { type: 'apiKey', in: 'header', name: 'x-functions-key' } },
      responses: {
        Problem: {
          description: 'The request was refused, or failed. detail says why.',
          content: content(problem, 'application/problem+json'),
        },
      },
    },
  };
}
