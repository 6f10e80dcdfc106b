export function unixSeconds(time: number): string {
  return String(Math.floor(time / 1000));
}

/** `2019-02-25`, in UTC. */
export function utcDay(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}

/** `20190225T164425Z`. */
export function compactUtc(time: number): string {
  return new Date(time).toISOString().replace(/[-:]|\.\d+/g, '');
}
