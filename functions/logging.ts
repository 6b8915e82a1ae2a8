import type { InvocationContext } from '@azure/functions';
import { type Log, logLine } from '../shared/log.js';

/** One line of JSON an entry, which Application Insights can parse. */
export function logTo(context: InvocationContext): Log {
  return (entry) => {
    const line = logLine(entry);
    if (entry.level === 'error') context.error(line);
    else if (entry.level === 'warning') context.warn(line);
    else context.log(line);
  };
}
