import type { DurableClient } from 'durable-functions';
import { messageOf } from '../../shared/errors.js';
import type { Launcher } from '../../shared/migration/control.js';
import { instanceIdOf, isActive, type Migration, refOf } from '../../shared/migration/migration.js';
import type { Migrations } from '../../shared/migration/migrations.js';
import { MIGRATION } from '../orchestrators/migration.js';

/** A run is stored before its orchestration is started, and may be seen in between. */
const LAUNCH_GRACE_MS = 60_000;
const ENDED = new Set<string>(['Completed', 'Failed', 'Canceled', 'Terminated']);

/** The migration is stored, and nothing runs it yet. The message is safe to show; the cause is for the log. */
export class LaunchFailure extends Error {}

/** Runs migrations as orchestrations of the app's task hub. */
export class DurableLauncher implements Launcher {
  constructor(
    private readonly client: Pick<DurableClient, 'getStatus' | 'startNew'>,
    private readonly migrations: Migrations,
  ) {}

  async isAlive(migration: Migration): Promise<boolean> {
    if (!isActive(migration.state)) return false;
    try {
      const { runtimeStatus } = await this.client.getStatus(instanceIdOf(migration), { showInput: false });
      return !ENDED.has(runtimeStatus);
    } catch (error) {
      // The SDK tells an unknown instance from an outage by its text alone.
      if (!messageOf(error).includes('HTTP 404')) throw error;
      const { launchFailed, startedAt } = migration.run;
      return !launchFailed && Date.now() - startedAt < LAUNCH_GRACE_MS;
    }
  }

  async launch(migration: Migration): Promise<void> {
    const ref = refOf(migration);
    try {
      await this.client.startNew(MIGRATION, { instanceId: instanceIdOf(migration), input: ref });
    } catch (cause) {
      // Should it have started after all, `isAlive` finds it.
      await this.migrations.updateRun(ref, ({ run }) => {
        run.launchFailed = true;
      });
      throw new LaunchFailure(
        `${ref.id} is stored, but its orchestration could not be started. The timer starts it within a minute.`,
        { cause },
      );
    }
  }
}
