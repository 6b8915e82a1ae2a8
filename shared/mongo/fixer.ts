import type { Fix } from '../database/comparing.js';
import { type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { allOf, asObject, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import { addBill, type Bill } from './server.js';
import { type RawDocument, rawDocument } from './raw-document.js';
import { verdictOf } from './verdicts.js';
import type { View } from './view.js';
import { UNACCOUNTED, writeCommand } from './write-command.js';
import { DocumentWriter } from './writer.js';

/** A statement that quotes a larger document might not fit in a command. */
const MOST_QUOTED_BYTES = 4 * 1024 * 1024;

type DocumentFix = Fix<RawDocument>;
type Overwrite = DocumentFix & { target: RawDocument };

/** Inserts never overwrite. Replacing and deleting are conditional on the whole document, where the target can do that. */
export class DocumentFixer implements Writer<DocumentFix> {
  readonly maxBatch = { records: 100, bytes: 1536 * 1024 };
  readonly #inserter: DocumentWriter;

  constructor(
    source: View,
    private readonly target: View,
  ) {
    this.#inserter = new DocumentWriter(source, target, false);
  }

  async write(fixes: DocumentFix[]): Promise<WriteResult> {
    const bill: Bill = {};
    const verdicts = new Map<DocumentFix, Verdict | undefined>();
    const send = async <F extends DocumentFix>(
      some: F[],
      how: (some: F[]) => Promise<Verdict[]>,
    ): Promise<void> => {
      const answers = some.length > 0 ? await how(some) : [];
      for (const [index, fix] of some.entries()) verdicts.set(fix, answers[index]);
    };
    for (const fix of fixes) verdicts.set(fix, fix.source?.unfit);
    const fit = fixes.filter((fix) => !verdicts.get(fix));
    const held = fit.filter((fix): fix is Overwrite => fix.target !== undefined);
    let unanswered = UNACCOUNTED;
    try {
      await send(
        held.filter(({ source }) => !source),
        (some) => this.#overwrite('delete', some, bill),
      );
      await send(
        held.filter(({ source }) => source),
        (some) => this.#overwrite('update', some, bill),
      );
      await send(
        fit.filter(({ target }) => !target),
        (some) => this.#insert(some, bill),
      );
    } catch (error) {
      if (!(error instanceof Fault) || !error.passing) throw error;
      const { kind, retryAfterMs, message: reason } = error;
      unanswered = kind === 'throttled' ? { kind, retryAfterMs } : { kind: 'unknown', reason };
    }
    return { verdicts: fixes.map((fix) => verdicts.get(fix) ?? unanswered), ...bill };
  }

  async #insert(fixes: DocumentFix[], bill: Bill): Promise<Verdict[]> {
    const { verdicts, ...cost } = await this.#inserter.write(fixes.flatMap(({ source }) => source ?? []));
    addBill(bill, cost);
    return verdicts;
  }

  async #overwrite(verb: 'delete' | 'update', fixes: Overwrite[], bill: Bill): Promise<Verdict[]> {
    const statements = fixes.map(({ source, target }) => {
      const q = this.#stillHeld(target);
      return rawObject(source ? { q, u: asObject(source.bytes) } : { q, limit: raw(1) }).bytes;
    });
    const { errors } = await writeCommand(this.target, verb, statements.map(rawDocument), bill);
    return fixes.map(({ source }, index) => {
      const error = errors.get(index);
      return error ? verdictOf(error.code, error.errmsg, source) : WRITTEN;
    });
  }

  /** Cosmos DB is not known to compare whole documents, so there the reading just before has to do. */
  #stillHeld({ bytes }: RawDocument): RawValue {
    const key = this.target.keys.queryFor(bytes);
    if (this.target.server.cosmos || this.target.server.router || bytes.length > MOST_QUOTED_BYTES)
      return key;
    const unchanged = rawObject({ $eq: rawArray([raw('$$ROOT'), rawObject({ $literal: asObject(bytes) })]) });
    return allOf(key, rawObject({ $expr: unchanged }));
  }
}
