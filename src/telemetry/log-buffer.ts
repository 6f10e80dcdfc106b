import type { DestinationStream } from 'pino';
import { KB, MB } from '../lib/settings/units.ts';
import type { Sink } from './standard-output.ts';

/** A system call for each line would cost about as much as signing. */
const FLUSH_MS = 20;
const BATCH_LENGTH = 32 * KB;
/** Some 15,000 lines. */
const MAX_LENGTH = 4 * MB;

/** Holds log lines for a destination that may be slow, stuck or broken. Past its limit, new lines are dropped and counted. */
export class LogBuffer implements DestinationStream {
  /** All that were ever lost. */
  lostLines = 0;
  /** Called with how many were lost, once the destination takes lines again. */
  onRecovery: (lines: number) => void = () => undefined;
  readonly #sink: Sink;
  readonly #timer = setTimeout(() => this.#flush(), FLUSH_MS).unref();
  #pending = '';
  #pendingLines = 0;
  #writing = false;
  /** A failed write may have left half a line. */
  #failed = false;
  #reported = 0;
  #onEmpty: (() => void) | undefined;

  constructor(sink: Sink) {
    this.#sink = sink;
  }

  write(line: string): void {
    if (this.#pending.length + line.length > MAX_LENGTH) {
      this.lostLines++;
      return;
    }
    if (this.#pendingLines++ === 0) this.#timer.refresh();
    this.#pending += line;
    if (this.#pending.length >= BATCH_LENGTH) this.#flush();
  }

  /** Resolves to whether everything was written in time. */
  drain(withinMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      setTimeout(resolve, withinMs, false);
      this.#onEmpty = () => resolve(true);
      this.#flush();
    });
  }

  flushAtExit(): void {
    if (!this.#writing && this.#pending !== '') this.#sink.writeAtExit(this.#pending);
  }

  #flush(): void {
    if (this.#writing) return;
    if (this.#pending === '') return this.#onEmpty?.();
    const [text, lines] = [this.#pending, this.#pendingLines];
    [this.#pending, this.#pendingLines, this.#writing] = ['', 0, true];
    this.#sink.write(this.#failed ? `\n${text}` : text, (error) => {
      this.#writing = false;
      this.#failed = Boolean(error);
      if (error) this.lostLines += lines;
      else if (this.#pending.length < MAX_LENGTH / 2) this.#reportLosses();
      if (this.#onEmpty ?? this.#pending.length >= BATCH_LENGTH) this.#flush();
      else if (this.#pending !== '') this.#timer.refresh();
    });
  }

  #reportLosses(): void {
    const lost = this.lostLines - this.#reported;
    this.#reported = this.lostLines;
    if (lost > 0) this.onRecovery(lost);
  }
}
