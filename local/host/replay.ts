import { App, messageOf, valueOf } from './core.js';
import { EventType } from './protocol.js';
import type { Episode, Reply } from './protocol.js';
import { decide, describe, NonDeterminismError } from './walk.js';
import type { Decision } from './walk.js';

const FAILURE_MARK = '\n\n$OutOfProcData$:';
const MAX_CUSTOM_STATUS_CHARACTERS = 8192;
/** A timer in memory can be of any length, so the SDK never needs to split one. */
const LONGEST_TIMER = '36500.00:00:00';

/** Runs the orchestrator over a history, and decides what follows. */
export async function replay(app: App, episode: Episode): Promise<Decision & { customStatus: unknown }> {
  const reply = await askOrchestrator(app, episode);
  if (JSON.stringify(reply.customStatus ?? null).length > MAX_CUSTOM_STATUS_CHARACTERS) {
    throw new Error(`The custom status is over Azure's limit of ${MAX_CUSTOM_STATUS_CHARACTERS} characters.`);
  }
  return { ...decide(reply, episode.history), customStatus: reply.customStatus };
}

async function askOrchestrator(app: App, episode: Episode): Promise<Reply> {
  const { name, history, instanceId, parentInstanceId } = episode;
  const started = history.find((event) => event.EventType === EventType.ExecutionStarted);
  if (!started) throw new Error(`The history of '${instanceId}' has no ExecutionStarted event.`);
  const json = JSON.stringify({
    history,
    instanceId,
    parentInstanceId,
    input: JSON.parse(started.Input ?? 'null') as unknown,
    isReplaying: started.IsPlayed,
    upperSchemaVersion: 1,
    upperSchemaVersionNew: 2,
    maximumShortTimerDuration: LONGEST_TIMER,
    longRunningTimerIntervalDuration: LONGEST_TIMER,
  });
  try {
    return valueOf(await app.invoke(app.get('orchestrationTrigger', name), { json })) as Reply;
  } catch (error) {
    // The SDK reports a failed orchestrator by throwing, with its reply at the end of the message.
    const message = messageOf(error);
    const mark = message.indexOf(FAILURE_MARK);
    if (mark < 0) throw error;
    const reply = JSON.parse(message.slice(mark + FAILURE_MARK.length)) as Reply;
    reply.error ||= 'It threw something without a message, which on Azure leaves it Running for ever.';
    return reply;
  }
}

/**
 * Replays an episode saved from `onEpisode` against the app's present code, and runs no activity.
 * Throws a NonDeterminismError unless the code schedules the same tasks and ends in the same state.
 */
export async function replayHistory(load: () => Promise<unknown>, episode: Episode): Promise<void> {
  const { schedule, ending } = await replay(await App.load(load), episode);
  if (schedule[0]) {
    throw new NonDeterminismError(`it now asks for ${describe(schedule[0])}, which the history lacks`);
  }
  const recorded = episode.history.find((event) => event.OrchestrationStatus)?.OrchestrationStatus;
  if (ending?.status !== recorded) {
    throw new NonDeterminismError(
      `it was ${recorded ?? 'Running'}, and is now ${ending?.status ?? 'Running'}`,
    );
  }
}
