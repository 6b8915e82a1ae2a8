/** A window of two hours, whose middle is this many hours from now. */
export function windowIn(hours: number) {
  const time = (offset: number) => new Date(Date.now() + offset * 3_600_000).toISOString().slice(11, 16);
  return { from: time(hours - 1), to: time(hours + 1), timeZone: 'UTC' };
}
