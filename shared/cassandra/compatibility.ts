import type { DatasetName } from '../database/database.js';
import { fullName } from '../database/names.js';
import { sameType, typeText } from './cql-type.js';
import { qualified } from './cql.js';
import type { Server } from './server.js';
import { definitions, readUserTypes, type Column, type Field, type Table, type UserType } from './table.js';

/** Why the source's bytes cannot go into the target as it is, if there is a reason. `existing` is its table. */
export async function incompatibility(
  target: Server,
  to: DatasetName,
  source: Table,
  existing: Table | undefined,
): Promise<string | undefined> {
  const theirTypes = source.userTypes.length > 0 ? await readUserTypes(target, to.database) : [];
  const problems = [
    ...(existing ? tableProblems(source, existing) : []),
    ...source.userTypes.flatMap((type) => typeProblems(type, theirTypes)),
  ];
  if (problems.length === 0) return undefined;
  const lacking = source.values.filter(({ name }) =>
    existing?.values.every((theirs) => theirs.name !== name),
  );
  const way =
    lacking.length === problems.length
      ? `Run ALTER TABLE ${qualified(to)} ADD (${definitions(lacking)}) there`
      : 'Change the target to match';
  return (
    `The target ${fullName(to)} is not compatible with the source: ${problems.join('; ')}. ` +
    `${way}, or copy to another name with "to".`
  );
}

function tableProblems(source: Table, target: Table): string[] {
  const keyProblem = (what: string, ours: Column[], theirs: Column[]): string[] =>
    sameFields(ours, theirs) ? [] : [`its ${what} is (${listed(theirs)}), not (${listed(ours)})`];
  return [
    ...keyProblem('partition key', source.partitionKey, target.partitionKey),
    ...keyProblem('clustering key', source.clustering, target.clustering),
    ...source.values.flatMap((ours) => {
      const theirs = target.values.find(({ name }) => name === ours.name);
      if (theirs === undefined) return [`it lacks the column ${listed([ours])}`];
      if (sameType(ours.type, theirs.type) && ours.static === theirs.static) return [];
      return [`it has the column ${listed([theirs])}, not ${listed([ours])}`];
    }),
  ];
}

function typeProblems(ours: UserType, all: UserType[]): string[] {
  const theirs = all.find(({ name }) => name === ours.name);
  if (theirs === undefined || sameFields(ours.fields, theirs.fields)) return [];
  return [`its type ${ours.name} has the fields (${listed(theirs.fields)}), not (${listed(ours.fields)})`];
}

function sameFields(ours: Field[], theirs: Field[]): boolean {
  return (
    ours.length === theirs.length &&
    ours.every(({ name, type }, index) => {
      const other = theirs[index];
      return other?.name === name && sameType(type, other.type, true);
    })
  );
}

function listed(columns: Column[]): string {
  return columns.map((c) => `${c.name} ${typeText(c.type)}${c.static ? ' static' : ''}`).join(', ');
}
