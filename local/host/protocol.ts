// The slice of the wire format between the Durable extension and the durable-functions SDK that is in use.

export const EventType = {
  ExecutionStarted: 0,
  ExecutionCompleted: 1,
  TaskScheduled: 4,
  TaskCompleted: 5,
  TaskFailed: 6,
  SubOrchestrationCreated: 7,
  SubOrchestrationCompleted: 8,
  SubOrchestrationFailed: 9,
  TimerCreated: 10,
  TimerFired: 11,
  OrchestratorStarted: 12,
  OrchestratorCompleted: 13,
} as const;

export interface HistoryEvent {
  EventType: number;
  /** The task's id on an event that schedules one, else -1. */
  EventId: number;
  IsPlayed: boolean;
  Timestamp: string;
  Name?: string;
  InstanceId?: string;
  /** JSON text. */
  Input?: string;
  /** JSON text. */
  Result?: string;
  FireAt?: string;
  TaskScheduledId?: number;
  TimerId?: number;
  Reason?: string;
  Details?: string;
  OrchestrationStatus?: Ending['status'];
}

/** An event before an episode stamps it. */
export type NewEvent = Omit<HistoryEvent, 'EventId' | 'IsPlayed' | 'Timestamp'> & { EventId?: number };

export const ActionType = {
  CallActivity: 0,
  CallActivityWithRetry: 1,
  CallSubOrchestrator: 2,
  CallSubOrchestratorWithRetry: 3,
  ContinueAsNew: 4,
  CreateTimer: 5,
  WhenAny: 11,
  WhenAll: 12,
} as const;

export interface RetryOptions {
  firstRetryIntervalInMilliseconds: number;
  maxNumberOfAttempts: number;
  backoffCoefficient?: number;
  maxRetryIntervalInMilliseconds?: number;
  retryTimeoutInMilliseconds?: number;
}

export interface Action {
  actionType: number;
  functionName?: string;
  instanceId?: string;
  input?: unknown;
  retryOptions?: RetryOptions;
  fireAt?: string;
  isCanceled?: boolean;
  compoundActions?: Action[];
}

/** An orchestrator's answer to one replay. `actions[0]` holds every action since the execution began. */
export interface Reply {
  isDone: boolean;
  actions: Action[][];
  output?: unknown;
  customStatus?: unknown;
  error?: string;
}

/** How an execution ended. `value` is its output, its error text, or the next execution's input. */
export interface Ending {
  status: 'Completed' | 'Failed' | 'Terminated' | 'ContinuedAsNew';
  value: unknown;
}

/** An execution's history as it stands after an episode. Plain JSON, so it can be saved and replayed. */
export interface Episode {
  instanceId: string;
  parentInstanceId?: string;
  name: string;
  history: HistoryEvent[];
  customStatus?: unknown;
}
