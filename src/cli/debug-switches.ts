/** As they were at the start, for the command of `countersign run`. */
export const INHERITED_ENV: Readonly<NodeJS.ProcessEnv> = { ...process.env };

/** Node's debug output about loading modules, which holds only paths. */
const HARMLESS = /^(MODULE|ESM)/;

/**
 * Libraries print what passes through them when DEBUG or NODE_DEBUG asks: Redis's password, a signed
 * URL, a proxy's login. Such a variable is often set for some other program in the same shell or pod.
 */
export function disableDebugOutput(): void {
  delete process.env.DEBUG;
  if (!process.env.NODE_DEBUG) return;
  // Node has read this one before any program starts, so its lines can only be stopped on their way out.
  const write = process.stderr.write.bind(process.stderr) as (...args: unknown[]) => boolean;
  const debugLine = new RegExp(`^[\\w:.-]+ \\S*${process.pid}\\S*: `);
  process.stderr.write = (text: unknown, ...rest: unknown[]): boolean =>
    (typeof text === 'string' && debugLine.test(text) && !HARMLESS.test(text)) || write(text, ...rest);
}
