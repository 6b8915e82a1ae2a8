import type { Dataset, Selected, Side } from '../database/database.js';
import type {
  Counted,
  CountRequest,
  Examiner,
  Identity,
  SchemaComparison,
  SourceIndexes,
} from '../database/examining.js';
import { fullName, parseName } from '../database/names.js';
import { isExact, wantsDatabase } from '../job/selection.js';
import type { Job } from '../job/schema.js';
import type { Finding } from '../plan/finding.js';
import { Catalogs, identityOf, listDatabases, mayList } from './catalog.js';
import { countDocuments } from './count.js';
import { gatherEvidence, readSourceIndexes, type Subject } from './evidence.js';
import { unstableFilterFindings } from './filter.js';
import { allIndexes, basisOf, planIndexes, shortfallsOf } from './index-plan.js';
import { membershipFindings } from './membership.js';
import { optionFindings } from './options.js';
import { aggregate } from './query.js';
import { raw, rawArray, rawObject } from './raw-bson.js';
import type { Server } from './server.js';
import type { Shape } from './shape.js';
import { type View, viewOf } from './view.js';

const STORED_FUNCTIONS = 'system.js';

export class MongoExaminer implements Examiner {
  readonly hasLifetimes = false;
  readonly #catalogs = new Catalogs();

  constructor(
    private readonly servers: Record<Side, Server>,
    private readonly job: Job,
  ) {}

  placeOf(side: Side): string {
    const { cosmos, router, hello, address } = this.servers[side];
    const replicated = hello.setName === undefined ? 'standalone server' : `replica set ${hello.setName}`;
    return `${cosmos ? 'Cosmos DB account' : router ? 'sharded cluster' : replicated} at ${address.hosts.join(',')}`;
  }

  async ofServers(datasets: readonly Dataset[]): Promise<Finding[]> {
    const [first] = datasets;
    if (!first) return [];
    const found = await Promise.all([
      membershipFindings(this.servers.source, first.from),
      membershipFindings(this.servers.target, first.to),
      this.#unlisted(datasets),
      Promise.resolve(
        this.job.mode === 'online' || this.job.incremental ? unstableFilterFindings(datasets) : [],
      ),
    ]);
    return found.flat();
  }

  async identify(side: Side, { from, to }: Selected): Promise<Identity | undefined> {
    const { database, name } = side === 'source' ? from : to;
    return identityOf(await this.#catalogs.of(this.servers[side], database), name);
  }

  async compareSchemas(dataset: Dataset): Promise<SchemaComparison> {
    if ((await this.identify('target', dataset)) !== undefined) return { comparable: true, differences: [] };
    return { comparable: false, differences: [`The target has no collection ${fullName(dataset.to)}.`] };
  }

  async ofDataset(dataset: Dataset): Promise<Finding[]> {
    return optionFindings(await this.#subject(dataset));
  }

  async indexes(dataset: Dataset<Shape>): Promise<SourceIndexes> {
    const subject = await this.#subject(dataset);
    const specs = await readSourceIndexes(subject);
    const all = specs && allIndexes(specs, dataset);
    const { indexPlan } = dataset.shape;
    // Planning them again would draw another sample, and might come to another answer.
    if (indexPlan?.basis === basisOf(specs))
      return { wanted: dataset.indexes ?? [], all, shortfalls: indexPlan.shortfalls };
    // A target that exists has its shard key, whatever the job says.
    const settings = subject.inTarget ? { ...dataset.settings, shardKey: undefined } : dataset.settings;
    const { indexes, findings } = planIndexes(
      await gatherEvidence({ ...subject, selected: { ...dataset, settings } }),
    );
    return { wanted: indexes, all, shortfalls: shortfallsOf(findings) };
  }

  count(dataset: Dataset<Shape>, request: CountRequest): Promise<Counted> {
    return countDocuments(
      { source: this.#view(dataset, 'source'), target: this.#view(dataset, 'target') },
      request,
    );
  }

  async sample(dataset: Dataset<Shape>, size: number): Promise<string[]> {
    const { server, collection, filter, keyProjection, keys, toRecord } = this.#view(dataset, 'source');
    const drawn = raw({ $sample: { size } });
    const matching = filter ? [rawObject({ $match: filter })] : [];
    // Drawing comes first, or the server reads the whole collection; but a small one may as well be read.
    const stages = dataset.shape.documents > 20 * size ? [drawn, ...matching] : [...matching, drawn];
    const documents = await aggregate(
      server,
      collection,
      rawArray([...stages, raw({ $project: keyProjection })]),
      'primary',
    );
    return [...new Set(documents.map((document) => keys.keyOf(toRecord(document).bytes)))];
  }

  #view(dataset: Dataset<Shape>, side: Side): View {
    return viewOf({ ...this.servers, dataset, job: this.job }, side);
  }

  async #subject(selected: Dataset): Promise<Subject> {
    const { source, target } = this.servers;
    const inSource = (await this.#catalogs.of(source, selected.from.database)).get(selected.from.name);
    const inTarget = (await this.#catalogs.of(target, selected.to.database)).get(selected.to.name);
    return { source, target, selected, job: this.job, inSource, inTarget, databaseOffer: undefined };
  }

  /** What a wildcard cannot match: what the user may not see, and stored functions. */
  async #unlisted(datasets: readonly Dataset[]): Promise<Finding[]> {
    const { source } = this.servers;
    const findings: Finding[] = [];
    const say = (code: string, message: string): number =>
      findings.push({ code, severity: 'warning', check: 'scope', unavoidable: true, message });
    const partial = (what: string, right: string): number =>
      say(
        'partial-list',
        `The list of ${what} is partial: the source's user sees only those that it has rights on, and a wildcard cannot match others. Grant ${right}, or name each collection.`,
      );
    const searches = { datasets: this.job.datasets.filter(({ from }) => !isExact(from)) };
    if (searches.datasets.length === 0) return [];
    const acrossDatabases = searches.datasets.some(({ from }) => !isExact(parseName(from).database));
    if (acrossDatabases && !(await mayList(source))) partial('databases', 'listDatabases');
    // Also those that gave no dataset: that may be because it is hidden.
    const listed = acrossDatabases ? await listDatabases(source) : [];
    for (const database of new Set([...datasets.map(({ from }) => from.database), ...listed])) {
      if (!wantsDatabase(searches, database)) continue;
      if (!(await mayList(source, database))) partial(`collections in ${database}`, 'listCollections');
      const whole = datasets.some(
        ({ from, settings }) => from.database === database && parseName(settings.from).name === '*',
      );
      if (whole && (await this.#catalogs.of(source, database)).has(STORED_FUNCTIONS))
        say(
          'stored-functions',
          `${database}.${STORED_FUNCTIONS} is not copied. Move its functions into the application.`,
        );
    }
    return findings;
  }
}
