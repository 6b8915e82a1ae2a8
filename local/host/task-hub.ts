// Orchestration instances in memory: their histories, their episodes and the tasks they start.
import { randomUUID } from 'node:crypto';
import { messageOf, toJson } from './core.js';
import type { App } from './core.js';
import { EventType } from './protocol.js';
import type { Ending, Episode, HistoryEvent, NewEvent } from './protocol.js';
import { replay } from './replay.js';
import { DurableTimers } from './timers.js';
import type { Decision, Scheduling } from './walk.js';

/** What both of Azure's back ends accept: 100 printable ASCII characters, no / \ # ? and no leading @. */
const INSTANCE_ID = /^(?!@)(?!.*[/\\#?])[ -~]{1,100}$/;

/** The body of Durable's status reply. */
export interface InstanceStatus {
  name: string;
  instanceId: string;
  runtimeStatus: 'Pending' | 'Running' | Ending['status'];
  createdTime: string;
  lastUpdatedTime: string;
  input: unknown;
  output: unknown;
  customStatus: unknown;
}

interface Instance {
  status: InstanceStatus;
  parentInstanceId?: string;
  onEnd: (ending: Ending) => void;
  /** Absent once the instance has ended. */
  execution?: Execution;
}

/** One generation of an instance. continueAsNew replaces it, which drops the results of its open tasks. */
interface Execution {
  id: string;
  instance: Instance;
  history: HistoryEvent[];
  inbox: NewEvent[];
  awake: boolean;
  /** Never goes back, and is never before a fired timer's time, even when that timer was skipped. */
  clock: number;
}

export interface TaskHubOptions {
  app: App;
  runActivity: (name: string, input: unknown) => Promise<unknown>;
  onEpisode?: (episode: Episode) => void;
  onFailure: (functionName: string, message: string) => void;
}

export class AlreadyRunningError extends Error {}

export class TaskHub {
  readonly #instances = new Map<string, Instance>();
  readonly #timers = new DurableTimers();
  #closed = false;

  constructor(private readonly options: TaskHubOptions) {}

  /** Refuses the id of an unfinished instance, and replaces a finished one. */
  start(
    name: string,
    instanceId: string,
    input: unknown,
    { onEnd = () => {}, parentInstanceId }: Partial<Pick<Instance, 'onEnd' | 'parentInstanceId'>> = {},
  ): void {
    if (this.#closed) throw new Error('The host is closed.');
    this.options.app.get('orchestrationTrigger', name);
    if (!INSTANCE_ID.test(instanceId)) {
      throw new Error(
        'An instance id is 1 to 100 printable ASCII characters, without / \\ # ? or a leading @.',
      );
    }
    if (this.isUnfinished(instanceId)) {
      throw new AlreadyRunningError(`An orchestration with the id '${instanceId}' is already running.`);
    }
    const now = new Date().toISOString();
    const status: InstanceStatus = {
      name,
      instanceId,
      runtimeStatus: 'Pending',
      createdTime: now,
      lastUpdatedTime: now,
      input: null,
      output: null,
      customStatus: null,
    };
    const instance = { status, parentInstanceId, onEnd };
    this.#begin(instance, input, 0);
    this.#instances.set(instanceId, instance);
  }

  status(instanceId: string): InstanceStatus | undefined {
    return this.#instances.get(instanceId)?.status;
  }

  statuses(): InstanceStatus[] {
    return [...this.#instances.values()].map(({ status }) => status);
  }

  isUnfinished(instanceId: string): boolean {
    return this.#instances.get(instanceId)?.execution !== undefined;
  }

  /** As on Azure, the instance's running activities and sub-orchestrations go on. */
  terminate(instanceId: string, reason: string): void {
    const execution = this.#instances.get(instanceId)?.execution;
    if (execution) this.#end(execution, { status: 'Terminated', value: reason });
  }

  /** Forgets a finished instance, and tells whether there was one. */
  purge(instanceId: string): boolean {
    return !this.isUnfinished(instanceId) && this.#instances.delete(instanceId);
  }

  skipTimers(): void {
    this.#timers.skip();
  }

  close(): void {
    this.#closed = true;
    for (const instanceId of this.#instances.keys()) this.terminate(instanceId, 'The host was closed.');
  }

  #begin(instance: Instance, input: unknown, clock: number): void {
    const Input = toJson(input);
    instance.status.input = JSON.parse(Input);
    instance.execution = { id: randomUUID(), instance, history: [], inbox: [], awake: false, clock };
    this.#deliver(instance.execution, {
      EventType: EventType.ExecutionStarted,
      Name: instance.status.name,
      Input,
    });
  }

  #deliver(execution: Execution, event: NewEvent): void {
    execution.inbox.push(event);
    this.#wake(execution);
  }

  #wake(execution: Execution): void {
    if (execution.awake || execution.inbox.length === 0) return;
    execution.awake = true;
    // A turn of the event loop between episodes, so that a busy orchestrator cannot starve I/O and signals.
    setImmediate(() => {
      this.#runEpisode(execution)
        .catch((error: unknown) => this.#end(execution, { status: 'Failed', value: messageOf(error) }))
        .finally(() => {
          execution.awake = false;
          if (isCurrent(execution)) this.#wake(execution);
        });
    });
  }

  async #runEpisode(execution: Execution): Promise<void> {
    if (!isCurrent(execution)) return;
    const { status, parentInstanceId } = execution.instance;
    execution.clock = Math.max(execution.clock, Date.now());
    const Timestamp = new Date(execution.clock).toISOString();
    const stamp = (events: NewEvent[], IsPlayed: boolean): HistoryEvent[] =>
      events.map((event) => ({ EventId: -1, ...event, IsPlayed, Timestamp }));
    const news = [{ EventType: EventType.OrchestratorStarted }, ...execution.inbox.splice(0)];
    const identity = { instanceId: status.instanceId, parentInstanceId, name: status.name };

    const { schedule, ending, customStatus }: Decision & { customStatus?: unknown } = await replay(
      this.options.app,
      { ...identity, history: execution.history.concat(stamp(news, false)) },
    ).catch((error: unknown) => ({ schedule: [], ending: { status: 'Failed', value: messageOf(error) } }));
    if (!isCurrent(execution)) return;

    const closing = [
      ...(ending ? [completionOf(ending)] : []),
      { EventType: EventType.OrchestratorCompleted },
    ];
    execution.history = execution.history.concat(stamp([...news, ...schedule, ...closing], true));
    status.runtimeStatus = 'Running';
    status.lastUpdatedTime = new Date().toISOString();
    status.customStatus = customStatus ?? status.customStatus;
    this.options.onEpisode?.({ ...identity, history: execution.history, customStatus });

    for (const task of schedule) this.#dispatch(execution, task);
    if (ending) this.#end(execution, ending);
  }

  #dispatch(execution: Execution, task: Scheduling): void {
    if (task.EventType === EventType.TaskScheduled) void this.#runActivity(execution, task);
    else if (task.EventType === EventType.SubOrchestrationCreated) this.#startChild(execution, task);
    else this.#startTimer(execution, task);
  }

  async #runActivity(
    execution: Execution,
    { EventId, Name = '', Input = 'null' }: Scheduling,
  ): Promise<void> {
    try {
      const Result = toJson(await this.options.runActivity(Name, JSON.parse(Input)));
      this.#deliver(execution, { EventType: EventType.TaskCompleted, TaskScheduledId: EventId, Result });
    } catch (error) {
      const Reason = `Activity function '${Name}' failed: ${messageOf(error)}`;
      this.#deliver(execution, {
        EventType: EventType.TaskFailed,
        TaskScheduledId: EventId,
        Reason,
        Details: '',
      });
      this.options.onFailure(Name, Reason);
    }
  }

  #startChild(execution: Execution, { EventId, Name = '', Input = 'null', InstanceId }: Scheduling): void {
    const onEnd = (ending: Ending): void => {
      const outcome =
        ending.status === 'Completed'
          ? { EventType: EventType.SubOrchestrationCompleted, Result: toJson(ending.value) }
          : { EventType: EventType.SubOrchestrationFailed, Reason: failureOf(Name, ending), Details: '' };
      this.#deliver(execution, { ...outcome, TaskScheduledId: EventId });
    };
    try {
      const parentInstanceId = execution.instance.status.instanceId;
      this.start(Name, InstanceId || `${execution.id}:${EventId}`, JSON.parse(Input), {
        onEnd,
        parentInstanceId,
      });
    } catch (error) {
      onEnd({ status: 'Failed', value: messageOf(error) });
    }
  }

  #startTimer(execution: Execution, { EventId, FireAt = '' }: Scheduling): void {
    const fireAt = Date.parse(FireAt);
    this.#timers.add(execution, fireAt, () => {
      execution.clock = Math.max(execution.clock, fireAt);
      this.#deliver(execution, { EventType: EventType.TimerFired, TimerId: EventId, FireAt });
    });
  }

  #end(execution: Execution, ending: Ending): void {
    if (!isCurrent(execution)) return;
    const { instance } = execution;
    const { status } = instance;
    this.#timers.cancel(execution);
    if (ending.status === 'ContinuedAsNew') return this.#begin(instance, ending.value, execution.clock);

    instance.execution = undefined;
    status.runtimeStatus = ending.status;
    status.output = ending.status === 'Failed' ? failureOf(status.name, ending) : (ending.value ?? null);
    status.lastUpdatedTime = new Date().toISOString();
    // The parent's history holds a child's result, and nobody would purge the child.
    if (instance.parentInstanceId !== undefined) this.#instances.delete(status.instanceId);
    instance.onEnd(ending);
    if (ending.status === 'Failed') this.options.onFailure(status.name, failureOf(status.name, ending));
  }
}

function isCurrent(execution: Execution): boolean {
  return execution.instance.execution === execution;
}

function completionOf({ status, value }: Ending): NewEvent {
  return { EventType: EventType.ExecutionCompleted, OrchestrationStatus: status, Result: toJson(value) };
}

export function failureOf(name: string, { status, value }: Ending): string {
  return `Orchestrator function '${name}' ${status === 'Failed' ? 'failed' : 'was terminated'}: ${String(value)}`;
}
