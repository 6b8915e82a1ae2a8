import type { Environment } from '../shared/azure/settings.js';
import { Refusal } from '../shared/errors.js';
import type { Budget, Job } from '../shared/job/schema.js';
import type { Operation, RunOptions } from '../shared/migration/migration.js';
import { MIGRATION_NAME } from '../shared/migration/migrations.js';
import type { Report } from '../shared/migration/report.js';
import type { Operations, PageRequest, ResumeOptions, Started } from '../shared/operations.js';
import type { PlanReport } from '../shared/plan/report.js';
import type { PlanStatus } from '../shared/schedule/plan-requests.js';
import type { CutoverOptions } from '../shared/sync/request.js';
import { sleep } from '../shared/util/async.js';
import { ApiClient } from './api-client.js';

type Answer<Name extends keyof Operations> = ReturnType<Operations[Name]>;

/** A name such as `..` would lead to another route. */
function pathOf(name: string, part?: string): string {
  if (!MIGRATION_NAME.test(name))
    throw new Refusal(
      'There is no migration or job of that name. "rangeferry status" lists them.',
      'not-found',
    );
  return `migrations/${name}${part === undefined ? '' : `/${part}`}`;
}

/** The operations, on an app that is reached over HTTP. */
export class RemoteOperations implements Operations {
  readonly #api: ApiClient;

  constructor(url: string, env: Environment) {
    this.#api = new ApiClient(url, env);
  }

  async plan(job: Job): Promise<PlanReport> {
    let status = await this.#api.send<PlanStatus>('POST', 'plans', job);
    while (status.state === 'pending') {
      await sleep(2000);
      status = await this.#api.get<PlanStatus>(`plans/${status.id}`);
    }
    if (status.state === 'failed') throw new (status.error.refused ? Refusal : Error)(status.error.message);
    const plan: PlanReport & { id?: string; state?: string } = status;
    delete plan.id;
    delete plan.state;
    return plan;
  }

  async start(job: Job): Promise<Started> {
    const answer = await this.#api.send<Report & Pick<Started, 'alreadyRunning'>>('POST', 'migrations', job);
    const { alreadyRunning, ...report } = answer;
    return { report, alreadyRunning };
  }

  verify(job: Job): Promise<Report> {
    return this.#api.send('POST', 'verifications', job);
  }

  list(page: PageRequest): Answer<'list'> {
    return this.#api.get('migrations', page);
  }

  async report(name: string): Promise<Report> {
    return this.#api.get(pathOf(name));
  }

  async samples(name: string): Answer<'samples'> {
    return this.#api.get(pathOf(name, 'samples'));
  }

  async ranges(name: string): Answer<'ranges'> {
    return this.#api.get(pathOf(name, 'ranges'));
  }

  async rejects(name: string, page: PageRequest): Answer<'rejects'> {
    return this.#api.get(pathOf(name, 'rejects'), page);
  }

  async kept(name: string, page: PageRequest): Answer<'kept'> {
    return this.#api.get(pathOf(name, 'kept'), page);
  }

  async differences(name: string, page: PageRequest): Answer<'differences'> {
    return this.#api.get(pathOf(name, 'differences'), page);
  }

  async pause(name: string): Promise<Report> {
    return this.#api.send('POST', pathOf(name, 'pause'));
  }

  async resume(name: string, options?: ResumeOptions): Promise<Report> {
    return this.#api.send('POST', pathOf(name, 'resume'), options);
  }

  async cancel(name: string): Promise<Report> {
    return this.#api.send('POST', pathOf(name, 'cancel'));
  }

  async cutover(name: string, options?: CutoverOptions): Promise<Report> {
    return this.#api.send('POST', pathOf(name, 'cutover'), options);
  }

  async setBudget(name: string, budget: Budget): Promise<Report> {
    return this.#api.send('PATCH', pathOf(name), { budget });
  }

  async forget(name: string): Promise<void> {
    await this.#api.send('DELETE', pathOf(name));
  }

  async perform(
    name: string,
    operation: Exclude<Operation, 'migrate'>,
    options?: RunOptions,
  ): Promise<Report> {
    return this.#api.send('POST', pathOf(name, operation), options);
  }
}
