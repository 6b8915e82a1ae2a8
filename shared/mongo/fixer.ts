import type { Fix } from '../database/comparing.js';
import { type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { Overwriter, type Replacement } from './overwriter.js';
import { addBill, type Bill } from './server.js';
import type { RawDocument } from './raw-document.js';
import { verdictOfPassing } from './verdicts.js';
import type { View } from './view.js';
import { UNACCOUNTED } from './write-command.js';
import { DocumentWriter } from './writer.js';

type DocumentFix = Fix<RawDocument>;

/** Inserts never overwrite. Replacing and deleting are conditional on the whole document, where the target can do that. */
export class DocumentFixer implements Writer<DocumentFix> {
  readonly maxBatch = { records: 100, bytes: 1536 * 1024 };
  readonly #inserter: DocumentWriter;
  readonly #overwriter: Overwriter;

  constructor(source: View, target: View) {
    this.#inserter = new DocumentWriter(source, target, false);
    this.#overwriter = new Overwriter(target, true);
  }

  async write(fixes: DocumentFix[]): Promise<WriteResult> {
    const bill: Bill = {};
    const verdicts = new Map(fixes.map((fix) => [fix, fix.source?.unfit]));
    const send = async (
      some: DocumentFix[],
      how: (some: DocumentFix[]) => Promise<Verdict[]>,
    ): Promise<void> => {
      const answers = some.length > 0 ? await how(some) : [];
      for (const [index, fix] of some.entries()) verdicts.set(fix, answers[index]);
    };
    const fit = fixes.filter((fix) => !verdicts.get(fix));
    let unanswered = UNACCOUNTED;
    try {
      await send(
        fit.filter(({ source, target }) => target && !source),
        (some) => this.#delete(some, bill),
      );
      await send(
        fit.filter(({ source, target }) => target && source),
        (some) => this.#replace(some, bill),
      );
      await send(
        fit.filter(({ target }) => !target),
        (some) => this.#insert(some, bill),
      );
    } catch (error) {
      unanswered = verdictOfPassing(error);
    }
    return { verdicts: fixes.map((fix) => verdicts.get(fix) ?? unanswered), ...bill };
  }

  #delete(fixes: DocumentFix[], bill: Bill): Promise<Verdict[]> {
    const documents = fixes.flatMap(({ target }) => target ?? []);
    return this.#overwriter.delete(documents, bill);
  }

  async #replace(fixes: DocumentFix[], bill: Bill): Promise<Verdict[]> {
    const replacements = fixes.flatMap(({ source, target }): Replacement[] =>
      source && target ? [{ document: source, old: target }] : [],
    );
    await this.#overwriter.replace(replacements, bill);
    return replacements.map(({ verdict }) => verdict ?? WRITTEN);
  }

  async #insert(fixes: DocumentFix[], bill: Bill): Promise<Verdict[]> {
    const { verdicts, ...cost } = await this.#inserter.write(fixes.flatMap(({ source }) => source ?? []));
    addBill(bill, cost);
    return verdicts;
  }
}
