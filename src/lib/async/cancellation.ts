/**
 * Stops a request wherever it is waiting. A request waits for one thing at a time, so one
 * listener is enough, and that costs a small fraction of an AbortController.
 */
export class Cancellation {
  reason: Error | undefined;
  #listener: ((reason: Error) => void) | undefined;

  cancel(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    const listener = this.#listener;
    // It may be holding on to a body.
    this.#listener = undefined;
    listener?.(reason);
  }

  /** Replaces the previous listener. Runs at once if the request is already cancelled. */
  onCancel(listener: (reason: Error) => void): void {
    if (this.reason) listener(this.reason);
    else this.#listener = listener;
  }

  /** Stops waiting for shared work, which itself goes on. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onCancel(reject);
      work.then(resolve, reject);
    });
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(resolve, ms);
      this.onCancel((reason) => {
        clearTimeout(timer);
        reject(reason);
      });
    });
  }
}
