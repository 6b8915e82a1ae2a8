// The SDK lists actions without ids and never looks at what was scheduled. Azure's host replays that list
// against the same history to find the new work. This does the same, traps included, so that an
// orchestrator which would break there breaks here.
import { toJson } from './core.js';
import { ActionType, EventType } from './protocol.js';
import type { Action, Ending, HistoryEvent, NewEvent, Reply, RetryOptions } from './protocol.js';

export type Scheduling = NewEvent & { EventId: number };

export interface Decision {
  /** Tasks that the history does not hold yet. */
  schedule: Scheduling[];
  ending?: Ending;
}

export class NonDeterminismError extends Error {
  constructor(difference: string) {
    super(`The orchestrator is not deterministic: ${difference}.`);
    this.name = 'NonDeterminismError';
  }
}

type Then = (failed: boolean) => void;

interface Task {
  event: Scheduling;
  then: Then;
  recorded: boolean;
  /** An open timer keeps its orchestration from completing, unless it was cancelled. */
  holdsCompletion: boolean;
}

/** Decides what follows from a reply. No I/O. Throws when reply and history disagree. */
export function decide(reply: Reply, history: readonly HistoryEvent[]): Decision {
  const walk = new Walk(reply.actions[0] ?? []);
  for (const event of history) walk.play(event);

  const open = [...walk.open.values()];
  const schedule = open.filter((task) => !task.recorded).map((task) => task.event);
  if (!walk.finished) return { schedule };
  if (reply.error) return { schedule, ending: { status: 'Failed', value: reply.error } };
  if (walk.continuation) {
    return { schedule, ending: { status: 'ContinuedAsNew', value: walk.continuation.input } };
  }
  if (reply.isDone && !open.some((task) => task.holdsCompletion)) {
    return { schedule, ending: { status: 'Completed', value: reply.output } };
  }
  if (open.length === 0) {
    throw new Error('The orchestrator waits for a task that was never scheduled, and would wait for ever.');
  }
  return { schedule };
}

class Walk {
  readonly open = new Map<number, Task>();
  finished = false;
  continuation: Action | undefined;
  #nextId = 0;
  #now = '';

  constructor(private readonly actions: Action[]) {}

  play(event: HistoryEvent): void {
    switch (event.EventType) {
      case EventType.OrchestratorStarted:
        this.#now = event.Timestamp;
        return;
      case EventType.ExecutionStarted:
        return this.#takeFrom(0);
      case EventType.TaskScheduled:
      case EventType.SubOrchestrationCreated:
      case EventType.TimerCreated:
        return this.#match(event);
      case EventType.TaskCompleted:
      case EventType.SubOrchestrationCompleted:
      case EventType.TimerFired:
        return this.#settle(event, false);
      case EventType.TaskFailed:
      case EventType.SubOrchestrationFailed:
        return this.#settle(event, true);
    }
  }

  /** Each action waits for the one before it, whether that succeeded or failed. */
  #takeFrom(index: number): void {
    const action = this.actions[index];
    if (action) this.#start(action, () => this.#takeFrom(index + 1));
    else this.finished = true;
  }

  #start(action: Action, then: Then): void {
    const { functionName: Name, input, retryOptions, compoundActions = [] } = action;
    switch (action.actionType) {
      case ActionType.CallActivity:
      case ActionType.CallActivityWithRetry: {
        // The SDK has encoded a string input already.
        const Input = typeof input === 'string' ? input : toJson(input);
        return this.#attempt({ EventType: EventType.TaskScheduled, Name, Input }, retryOptions, 1, then);
      }
      case ActionType.CallSubOrchestrator:
      case ActionType.CallSubOrchestratorWithRetry: {
        const child = { Name, Input: toJson(input), InstanceId: action.instanceId };
        return this.#attempt(
          { EventType: EventType.SubOrchestrationCreated, ...child },
          retryOptions,
          1,
          then,
        );
      }
      case ActionType.CreateTimer:
        if (!action.fireAt) throw new Error('createTimer was given an invalid date.');
        return this.#open(
          { EventType: EventType.TimerCreated, FireAt: action.fireAt },
          then,
          !action.isCanceled,
        );
      case ActionType.WhenAll:
      case ActionType.WhenAny: {
        let awaited = action.actionType === ActionType.WhenAll ? compoundActions.length : 1;
        for (const child of compoundActions) {
          this.#start(child, () => {
            if (--awaited === 0) then(false);
          });
        }
        return;
      }
      case ActionType.ContinueAsNew:
        this.continuation = action;
        return then(false);
      default:
        throw new Error(
          `The local host has no entities, external events or callHttp (action type ${action.actionType}).`,
        );
    }
  }

  /** A timer follows every failure, even the last one: the SDK waits for it. */
  #attempt(event: NewEvent, retry: RetryOptions | undefined, attempt: number, then: Then): void {
    if (!retry) return this.#open(event, then);
    if (retry.retryTimeoutInMilliseconds !== undefined) {
      throw new Error(
        'retryTimeoutInMilliseconds hangs an orchestration on Azure. Limit the attempts instead.',
      );
    }
    this.#open(event, (failed) => {
      if (!failed) return then(false);
      const last = attempt >= retry.maxNumberOfAttempts;
      const FireAt = new Date(Date.parse(this.#now) + (last ? 0 : retryDelay(retry, attempt))).toISOString();
      this.#open({ EventType: EventType.TimerCreated, FireAt }, () =>
        last ? then(true) : this.#attempt(event, retry, attempt + 1, then),
      );
    });
  }

  /** Every task met takes the next id, even one that an earlier action listed too. */
  #open(event: NewEvent, then: Then, holdsCompletion = false): void {
    const EventId = this.#nextId++;
    this.open.set(EventId, { event: { ...event, EventId }, then, recorded: false, holdsCompletion });
  }

  #match(recorded: HistoryEvent): void {
    const task = this.open.get(recorded.EventId);
    const difference = differenceOf(recorded, task?.event);
    if (!task || difference) {
      throw new NonDeterminismError(`task ${recorded.EventId} was ${describe(recorded)}, ${difference}`);
    }
    task.recorded = true;
  }

  #settle(event: HistoryEvent, failed: boolean): void {
    const id = event.TaskScheduledId ?? event.TimerId ?? -1;
    const task = this.open.get(id);
    this.open.delete(id);
    task?.then(failed);
  }
}

function retryDelay(retry: RetryOptions, attempt: number): number {
  const delay = retry.firstRetryIntervalInMilliseconds * (retry.backoffCoefficient ?? 1) ** (attempt - 1);
  return Math.min(delay, retry.maxRetryIntervalInMilliseconds ?? Infinity);
}

/** Azure compares kind and name only. The rest shows up a clock or a random number that it would miss. */
function differenceOf(recorded: NewEvent, now: NewEvent | undefined): string | undefined {
  if (!now) return 'and is no longer asked for';
  if (now.EventType !== recorded.EventType || now.Name !== recorded.Name)
    return `and is now ${describe(now)}`;
  if (now.FireAt !== recorded.FireAt) return 'and now has another fire time (use currentUtcDateTime)';
  if (now.InstanceId !== recorded.InstanceId) return 'and now has another instance id';
  if (now.Input !== recorded.Input) {
    return 'and now has another input (from the clock, a random number, or an object changed after the call)';
  }
  return undefined;
}

export function describe(event: NewEvent): string {
  if (event.EventType === EventType.TimerCreated) return 'a timer';
  return `${event.EventType === EventType.TaskScheduled ? 'activity' : 'sub-orchestration'} '${event.Name}'`;
}
