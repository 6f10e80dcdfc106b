import fs from 'node:fs/promises';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

const PATIENCE_MS = 1000;
/** Each takes one of Node's four threads, and name lookups and the log need theirs. */
const MAX_HANGING = 2;

/** Finds out, off the main thread, whether a folder answers. On a dead network mount, any other look at it would hang the process. */
export class FolderProbe {
  readonly #hanging = new Set<string>();

  /** `file` is one in `folder`. It need not exist. */
  async answers(folder: string, file: string): Promise<boolean> {
    if (this.#hanging.has(folder) || this.#hanging.size >= MAX_HANGING) return false;
    this.#hanging.add(folder);
    const answered = (): boolean => this.#hanging.delete(folder);
    // When this process was the slow one, the answer is waiting, and is taken first.
    const patience = sleep(PATIENCE_MS, undefined, { ref: false }).then(() => nextTurn());
    await Promise.race([fs.stat(file).then(answered, answered), patience]);
    return !this.#hanging.has(folder);
  }
}
