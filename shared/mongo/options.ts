// What the options of the two collections say of each other. The plan and the proof both ask this.
import { isDeepStrictEqual } from 'node:util';
import type { Document } from 'mongodb';
import type { Finding } from '../plan/finding.js';
import type { Subject } from './evidence.js';

/** Without the version of the server's ICU library. */
function collationOf({ collation }: Document): Document | undefined {
  const rules = { ...(collation as Document | undefined) };
  delete rules.version;
  return rules.locale === undefined || rules.locale === 'simple' ? undefined : rules;
}

function collationText(collation: Document | undefined): string {
  return collation ? `the collation ${collation.locale}, strength ${collation.strength}` : 'no collation';
}

function validationOf(options: Document): unknown[] | undefined {
  const { validator = {}, validationLevel = 'strict', validationAction = 'error' } = options;
  const applies = Object.keys(validator as Document).length > 0 && validationLevel !== 'off';
  return applies ? [validator, validationLevel, validationAction] : undefined;
}

function finding(severity: Finding['severity'], code: string, message: string): Finding[] {
  return [{ code, severity, message, check: 'schema' }];
}

function collation(ours: Document, theirs: Document | undefined, cosmos: boolean): Finding[] {
  const [wanted, held] = [collationOf(ours), theirs && collationOf(theirs)];
  if (wanted && cosmos) {
    return finding(
      'warning',
      'collation',
      'It has a default collation, and Cosmos DB has none. Queries and sorts will tell capitals and accents apart.',
    );
  }
  if (!theirs || isDeepStrictEqual(wanted, held)) return [];
  const [inSource, inTarget] = [collationText(wanted), collationText(held)];
  return finding(
    'blocker',
    'target-collation',
    `It has ${inSource}, and the target has ${inTarget === inSource ? 'one with other rules' : inTarget}, so queries, ` +
      'sorts and unique indexes would answer differently. A collation cannot be changed: copy into a collection that does not exist yet.',
  );
}

function validator(ours: Document, theirs: Document = {}): Finding[] {
  const [wanted, held] = [validationOf(ours), validationOf(theirs)];
  if (isDeepStrictEqual(wanted, held)) return [];
  if (!held) {
    return finding(
      'warning',
      'validator',
      'Its validator is not carried over. Check documents in the application, or add it to a target that has validators.',
    );
  }
  return finding(
    'warning',
    'target-validator',
    'The target has a validator that the source does not have, and may refuse what the source takes. Make them the same with collMod.',
  );
}

function capping(ours: Document, theirs: Document = {}): Finding[] {
  if (theirs.capped && !(ours.capped && ours.size === theirs.size && ours.max === theirs.max)) {
    return finding(
      'blocker',
      'target-capped',
      'The target is capped otherwise than the source, and would drop its oldest documents. Copy into a collection that does not exist yet.',
    );
  }
  if (!ours.capped || theirs.capped) return [];
  return finding(
    'warning',
    'capped',
    'It is capped. The copy is an ordinary collection, which grows without limit.',
  );
}

/** A clustered collection can expire its documents by `_id`, which no index shows. */
function clustering(ours: Document, theirs: Document = {}): Finding[] {
  if (theirs.clusteredIndex && theirs.expireAfterSeconds !== undefined) {
    if (theirs.expireAfterSeconds === ours.expireAfterSeconds) return [];
    return finding(
      'blocker',
      'target-ttl-index',
      `The target expires documents ${theirs.expireAfterSeconds} s after their _id, and the source does not. Make them the same with collMod.`,
    );
  }
  if (!ours.clusteredIndex || ours.timeseries) return [];
  return finding(
    ours.expireAfterSeconds === undefined ? 'note' : 'warning',
    'clustered',
    'It is clustered. The copy is an ordinary collection, in which nothing expires by _id.',
  );
}

/** A target that does not exist yet is judged as it will be created. */
export function optionFindings(subject: Pick<Subject, 'target' | 'inSource' | 'inTarget'>): Finding[] {
  const { target, inSource, inTarget } = subject;
  const hidden = [inSource, inTarget].findIndex(
    (info) => info && !info.options && !(info === inTarget && target.cosmos),
  );
  if (hidden >= 0) {
    return finding(
      'warning',
      'options-unreadable',
      `The ${hidden === 0 ? 'source' : 'target'}'s user may not read its options, such as a collation or a validator. Grant listCollections.`,
    );
  }
  const [ours = {}, theirs] = [inSource?.options, inTarget?.options];
  return [
    ...capping(ours, theirs),
    ...validator(ours, theirs),
    ...clustering(ours, theirs),
    ...collation(ours, theirs, target.cosmos),
  ];
}
