import type { Index, TargetIndexes } from '../database/tuning.js';
import { Verbatim } from './driver-hooks.js';
import { brief, Code, hasCode, isRefused } from './faults.js';
import { filterOf } from './filter.js';
import { definitionOf, parseIndex, readIndexes, toIndex, without } from './index-spec.js';
import { cursorCommand } from './query.js';
import { allOf, asObject, raw, rawArray } from './raw-bson.js';
import { Reshaping } from './reshaping.js';
import type { Route } from './shape.js';

const INDEX_NOT_FOUND = 27;
const TTL_SEARCH_MS = 60_000;

interface Operation {
  command?: { $db?: string };
  progress?: { done: number; total: number };
}

/** Under any TTL index Cosmos DB obeys a root field `ttl`. The plan saw only a sample, so this looks at every document. */
async function expiryHazard({ source, dataset }: Route): Promise<string | undefined> {
  const reshaping = Reshaping.of(dataset.settings);
  const fields = reshaping?.originsOf('ttl').filter((field) => reshaping.pathInTarget(field) === 'ttl') ?? [
    'ttl',
  ];
  if (source.cosmos || fields.length === 0) return undefined;
  const withTtl = raw({ $or: fields.map((field) => ({ [field]: { $type: 'number' } })) });
  try {
    const found = await cursorCommand(source, dataset.from, {
      find: dataset.from.name,
      filter: new Verbatim(allOf(withTtl, filterOf(dataset))),
      projection: { _id: 1 },
      limit: 1,
      maxTimeMS: TTL_SEARCH_MS,
    });
    return found.length > 0
      ? 'documents have a root field ttl, by which Cosmos DB would delete them'
      : undefined;
  } catch (error) {
    if (!hasCode(error, Code.exceededTimeLimit)) throw error;
    return 'a minute was too short to make sure that no document has a root field ttl, by which Cosmos DB would delete it';
  }
}

export function targetIndexes(route: Route): TargetIndexes {
  const { target, dataset } = route;
  const { to } = dataset;
  const create = async (index: Index): Promise<undefined> => {
    const indexes = new Verbatim(rawArray([asObject(definitionOf(index))]));
    await target.command(to.database, { createIndexes: to.name, indexes });
  };
  const createExpiring = async (index: Index): Promise<string | undefined> => {
    const obstacle =
      (await expiryHazard(route)) ??
      (await create(index).catch((error: unknown) => {
        if (!isRefused(error)) throw error;
        return `the account refused it (${brief(error.text)}); it needs the capability EnableTtlOnCustomPath`;
      }));
    if (obstacle === undefined) return undefined;
    await create(toIndex(without(parseIndex(definitionOf(index)), 'expireAfterSeconds')));
    return `it is built without its TTL and expires nothing, as ${obstacle}`;
  };
  return {
    list: async () => (await readIndexes(target, to)).map(toIndex),
    build: (index) =>
      target.cosmos && index.when === 'after-verification' ? createExpiring(index) : create(index),
    async drop({ name }) {
      await target.command(to.database, { dropIndexes: to.name, index: name }).catch((error: unknown) => {
        if (!hasCode(error, INDEX_NOT_FOUND, Code.namespaceNotFound)) throw error;
      });
    },
    async progress() {
      const command = { currentOp: 1, 'command.createIndexes': to.name };
      const { inprog = [] } = await target
        .command<{ inprog?: Operation[] }>('admin', command)
        .catch((error: unknown) => {
          if (!isRefused(error)) throw error;
          return { inprog: [] };
        });
      const { progress } = inprog.find((each) => each.command?.$db === to.database && each.progress) ?? {};
      const share = Number(progress?.done) / Number(progress?.total);
      return share < 1 ? share : undefined;
    },
  };
}
