import { fstatSync, writeFile, writeSync } from 'node:fs';

/** Where the log's text goes. `write` never blocks, whatever the other end does. */
export interface Sink {
  write(text: string, done: (error?: Error | null) => void): void;
  /** One last try, as the process exits. */
  writeAtExit(text: string): void;
  /** A write that never ends holds a thread, and Node would then wait for it for ever on exit. */
  readonly usesThread: boolean;
}

function isPipe(): boolean {
  try {
    const stats = fstatSync(1);
    return stats.isFIFO() || stats.isSocket();
  } catch {
    return false;
  }
}

/**
 * Node writes to a pipe without blocking, but blocks on a terminal or a file, so those go through a
 * thread. pino's own destination would wait at exit for a pipe that nobody reads, and after a broken
 * pipe it drops every later line without a word.
 */
export function standardOutput(): Sink {
  if (isPipe() && process.platform !== 'win32') {
    const write: Sink['write'] = (text, done) => void process.stdout.write(text, done);
    return { write, writeAtExit: (text) => write(text, () => undefined), usesThread: false };
  }
  return {
    write: (text, done) => writeFile(1, text, done),
    writeAtExit(text) {
      try {
        writeSync(1, text);
      } catch {
        // There is nowhere left to say so.
      }
    },
    usesThread: true,
  };
}
