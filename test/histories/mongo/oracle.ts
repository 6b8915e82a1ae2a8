// Reads both sides from their primaries with the driver alone, and says which claims of a proof are untrue.
import type { Db, Document } from 'mongodb';
import { type Claim, type Dispute, Disputes, type Identities, lacking, verdictDisputes } from '../claims.js';
import type { Oracle } from '../kind.js';
import { CHECKS } from './history.js';

async function definitionsOf(db: Db): Promise<Record<string, Document | undefined>> {
  const listed = await db.listCollections({}, { nameOnly: false }).toArray();
  return Object.fromEntries(listed.map((each) => [each.name, each]));
}

const uuidOf = (definition?: Document): string | undefined => definition?.info.uuid.toString('hex');

/** Each document's bytes, in hex, sorted. */
export async function recordsOf(db: Db, name: string, filter: Document = {}) {
  const documents = await db.collection(name).find(filter, { raw: true }).toArray();
  return documents.map((bytes) => Buffer.from(bytes as unknown as Uint8Array).toString('hex')).sort();
}

export async function indexesOf(db: Db, name: string): Promise<Document[]> {
  return (await definitionsOf(db))[name] ? db.collection(name).indexes() : [];
}

const meaningOf = ({ key, unique, sparse, expireAfterSeconds }: Document) =>
  JSON.stringify({ key, unique, sparse, expireAfterSeconds });

export class MongoOracle implements Oracle {
  constructor(
    private readonly source: Db,
    private readonly target: Db,
    private readonly selects: (collection: string) => boolean,
    private readonly filter: Document,
  ) {}

  async identities(): Promise<Identities> {
    const uuids = async (db: Db) =>
      Object.fromEntries(Object.entries(await definitionsOf(db)).map(([name, each]) => [name, uuidOf(each)]));
    return { source: await uuids(this.source), target: await uuids(this.target) };
  }

  async disputes(claim: Claim): Promise<Dispute[]> {
    const { proof, datasets, began } = claim;
    const disputes = new Disputes(proof);
    const [inSource, inTarget] = await Promise.all([definitionsOf(this.source), definitionsOf(this.target)]);
    for (const name of Object.keys(inSource).filter(this.selects)) {
      const dataset = `${this.source.databaseName}.${name}`;
      const ours = await recordsOf(this.source, name, this.filter);
      if (!datasets.includes(dataset)) {
        disputes.add('scope', undefined, ours.length > 0 && `${dataset} holds data and was not copied.`);
        continue;
      }
      const theirs = await recordsOf(this.target, name);
      const [absent, strange] = [lacking(ours, theirs).length, lacking(theirs, ours).length];
      const [wanted, given] = [inSource[name], inTarget[name]].map((each) =>
        JSON.stringify(each?.options.validator ?? {}),
      );
      const targetIsNew = !inTarget[name] || uuidOf(inTarget[name]) !== began.target[name];
      disputes.add('source', dataset, uuidOf(inSource[name]) !== began.source[name] && 'It was made anew.');
      disputes.add('target', dataset, targetIsNew && 'It was dropped or made anew.');
      disputes.add(
        'records',
        dataset,
        absent + strange > 0 && `${absent} documents are only in the source, ${strange} only in the target.`,
      );
      disputes.add(
        'count',
        dataset,
        ours.length !== theirs.length && `The source has ${ours.length}, the target ${theirs.length}.`,
      );
      disputes.add(
        'schema',
        dataset,
        wanted !== given && `The source's validator is ${wanted}, not ${given}.`,
      );
      // A validator that was left out does not excuse an index.
      const excused = disputes
        .entriesOf('schema', dataset)
        .some(({ result, detail }) => result === 'skipped' && /index/i.test(detail));
      if (!excused) disputes.insist('schema', dataset, await this.#indexDifferences(name, claim));
    }
    const wrote = claim.of === 'cutover' && claim.wroteMeanwhile;
    disputes.add('quiet', undefined, wrote && 'The source took a write during the cutover.');
    return [...verdictDisputes(claim, CHECKS), ...disputes.found];
  }

  async #indexDifferences(name: string, { of }: Claim) {
    const [ours, theirs] = await Promise.all([indexesOf(this.source, name), indexesOf(this.target, name)]);
    const absent = of === 'rehearsal' ? [] : lacking(ours.map(meaningOf), theirs.map(meaningOf));
    // A plain index that only the target has changes no answer, and refuses or deletes nothing.
    const binding = theirs.filter((index) => index.unique || index.expireAfterSeconds !== undefined);
    return [
      ...absent.map((index) => `The target lacks the index ${index}.`),
      ...lacking(binding.map(meaningOf), ours.map(meaningOf)).map((index) => `Only the target has ${index}.`),
    ].join(' ');
  }
}
