import * as z from 'zod';
import { jobSchema } from './schema.js';

/** What a schema expects at one place, as JSON Schema. */
export type Shape = z.core.JSONSchema.JSONSchema;
export type Path = readonly PropertyKey[];

const shapes = new WeakMap<z.ZodType, Shape>();

export function shapeOf(schema: z.ZodType): Shape {
  const shape =
    shapes.get(schema) ?? z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any', target: 'draft-7' });
  shapes.set(schema, shape);
  return shape;
}

/** The JSON Schema of job files, for completion in editors. */
export function jobFileSchema(): Shape {
  const { properties, ...rest } = structuredClone(shapeOf(jobSchema));
  const $schema: Shape = { type: 'string', description: 'Where an editor finds this schema.' };
  return { title: 'rangeferry job', ...rest, properties: { $schema, ...properties } };
}

/** The members of a union, or the shape itself. */
export function choicesOf(shape: Shape | undefined): Shape[] {
  return shape ? ((shape.anyOf ?? shape.oneOf)?.flatMap(choicesOf) ?? [shape]) : [];
}

export function fieldNames(shape: Shape | undefined): string[] {
  return [...new Set(choicesOf(shape).flatMap(({ properties = {} }) => Object.keys(properties)))];
}

export function shapeAt(shape: Shape | undefined, [step, ...rest]: Path): Shape | undefined {
  if (step === undefined) return shape;
  const found = choicesOf(shape)
    .map(({ items, properties = {} }) =>
      typeof step === 'number' ? items : Object.entries(properties).find(([name]) => name === step)?.[1],
    )
    .filter((inner): inner is Shape => typeof inner === 'object' && !Array.isArray(inner));
  return shapeAt(found.length > 1 ? { anyOf: found } : found[0], rest);
}

/** Keys and values there are the user's own, as in a filter, and are taken to the letter. */
export function holdsData(shape: Shape | undefined): boolean {
  return choicesOf(shape).every(({ type, properties }) => (type ?? 'object') === 'object' && !properties);
}
