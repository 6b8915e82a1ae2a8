import * as z from 'zod';

export const fieldPath = z
  .string()
  .max(512)
  .regex(/^[^.$\0][^.\0]*(\.[^.$\0][^.\0]*)*$/, 'must be a field name, or a path such as address.city');

export const reshapeSchema = z
  .strictObject({
    drop: z.array(fieldPath).optional().describe('Fields to leave out.'),
    rename: z
      .record(fieldPath, fieldPath)
      .optional()
      .describe('Old and new path of fields; only the last name may differ.'),
    shardKeyFrom: z
      .array(fieldPath)
      .min(1)
      .optional()
      .describe('Adds the field that shardKey names, as the text of these fields joined together.'),
    separator: z.string().max(16).optional().describe('Goes between the parts of the shard key. Default: -.'),
  })
  .describe("MongoDB: changes to each document on its way. Paths are the source's.");

export type Reshape = z.output<typeof reshapeSchema>;

/** Whether `path` is the field `outer`, or lies inside it. */
function isWithin(path: string, outer: string): boolean {
  return path === outer || path.startsWith(`${outer}.`);
}

function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('.') + 1);
}

/** Why the rules contradict themselves, if they do. */
export function reshapingProblem(reshape: Reshape, shardKey: string | undefined): string | undefined {
  const { drop = [], rename = {}, shardKeyFrom } = reshape;
  const renames = Object.entries(rename);
  const newNames = Object.values(rename);
  if ([...drop, ...renames.flat()].some((path) => isWithin(path, '_id'))) return 'must not change _id';
  if (renames.some(([from, to]) => parentOf(from) !== parentOf(to) || from === to))
    return 'rename must change the last name of a path and nothing else, as in address.zip: address.postcode';
  if (new Set(newNames).size < newNames.length) return 'rename must not give two fields the same name';
  if (renames.some(([from]) => drop.some((dropped) => isWithin(from, dropped))))
    return 'must not both drop and rename a field';
  if (shardKeyFrom === undefined) return undefined;
  if (shardKey === undefined || shardKey === '_id' || shardKey.includes('.'))
    return 'shardKeyFrom needs a shardKey that names the new field, at the top level and other than _id';
  return newNames.includes(shardKey)
    ? 'rename must not give a field the name of the new shard key'
    : undefined;
}
