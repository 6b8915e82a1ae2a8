// Reads both sides from their primaries with the driver alone, and says which claims of a proof are untrue.
import type { Db, Document } from 'mongodb';
import { type Check, CHECKS } from './history.js';

export interface Proof {
  verdict: string;
  checks: { check: string; dataset?: string; result: 'passed' | 'failed' | 'skipped'; detail: string }[];
}

export interface Dispute {
  /** `verdict`: the proof does not bear its own verdict out. */
  check: Check | 'verdict';
  truth: string;
}

/** The UUID of each collection, by its name. */
export type Identities = Record<'source' | 'target', Record<string, string | undefined>>;

/** What a clean exit said, and what only a witness of the history can know. */
export interface Claim {
  proof: Proof | undefined;
  /** The full names of the datasets in its report. */
  datasets: string[];
  /** A rehearsal comes before the last indexes are built. */
  of: 'cutover' | 'rehearsal' | 'comparison';
  began: Identities;
  wroteDuringCutover: boolean;
}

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

const lacking = (wanted: string[], present: string[]) => wanted.filter((each) => !present.includes(each));

export class Oracle {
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
    if (!proof) return [{ check: 'verdict', truth: 'There is no proof.' }];
    const found = verdictDisputes(proof, claim);
    const entriesOf = (check: Check, dataset?: string) =>
      proof.checks.filter(
        (each) => each.check === check && (!dataset || !each.dataset || each.dataset === dataset),
      );
    const dispute = (check: Check, dataset: string | undefined, truth: string | false) => {
      const entries = entriesOf(check, dataset);
      const passed = entries.length > 0 && entries.every(({ result }) => result === 'passed');
      // "Identical" vouches also for what the list does not mention.
      if (truth && (passed || proof.verdict === 'identical'))
        found.push({ check, truth: dataset ? `${dataset}: ${truth}` : truth });
    };

    const [inSource, inTarget] = await Promise.all([definitionsOf(this.source), definitionsOf(this.target)]);
    for (const name of Object.keys(inSource).filter(this.selects)) {
      const dataset = `${this.source.databaseName}.${name}`;
      const ours = await recordsOf(this.source, name, this.filter);
      if (!datasets.includes(dataset)) {
        dispute('scope', undefined, ours.length > 0 && `${dataset} holds data and was not copied.`);
        continue;
      }
      const theirs = await recordsOf(this.target, name);
      const [absent, strange] = [lacking(ours, theirs).length, lacking(theirs, ours).length];
      const [wanted, given] = [inSource[name], inTarget[name]].map((each) =>
        JSON.stringify(each?.options.validator ?? {}),
      );
      const targetIsNew = !inTarget[name] || uuidOf(inTarget[name]) !== began.target[name];
      dispute('source', dataset, uuidOf(inSource[name]) !== began.source[name] && 'It was made anew.');
      dispute('target', dataset, targetIsNew && 'It was dropped or made anew.');
      dispute(
        'records',
        dataset,
        absent + strange > 0 && `${absent} documents are only in the source, ${strange} only in the target.`,
      );
      dispute(
        'count',
        dataset,
        ours.length !== theirs.length && `The source has ${ours.length}, the target ${theirs.length}.`,
      );
      dispute('schema', dataset, wanted !== given && `The source's validator is ${wanted}, not ${given}.`);
      // A validator that was left out does not excuse an index.
      const excused = entriesOf('schema', dataset).some(
        ({ result, detail }) => result === 'skipped' && /index/i.test(detail),
      );
      const truth = await this.#indexDifferences(name, claim);
      if (truth && !excused) found.push({ check: 'schema', truth: `${dataset}: ${truth}` });
    }
    dispute('quiet', undefined, claim.wroteDuringCutover && 'The source took a write during the cutover.');
    return found;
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

function verdictDisputes({ verdict, checks }: Proof, { of }: Claim): Dispute[] {
  const due = CHECKS.filter((check) => check !== 'quiet' || of === 'cutover');
  const truths = [
    ...(['identical', 'qualified'].includes(verdict) ? [] : [`The verdict is ${verdict}.`]),
    ...lacking(
      due,
      checks.map(({ check }) => check),
    ).map((check) => `The proof does not list ${check}.`),
    ...checks
      .filter(({ result }) => result === 'failed' || (result === 'skipped' && verdict === 'identical'))
      .map(({ check, result }) => `The verdict is ${verdict}, but ${check} is ${result}.`),
  ];
  return truths.map((truth) => ({ check: 'verdict', truth }));
}
