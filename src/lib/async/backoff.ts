/** Exponential, with the upper half random so that replicas drift apart. `failures` starts at 1. */
export function backoff(failures: number, firstMs: number, longestMs: number): number {
  const ceiling = Math.min(longestMs, firstMs * 2 ** (failures - 1));
  return ceiling / 2 + Math.random() * (ceiling / 2);
}
