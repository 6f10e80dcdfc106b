import { statSync } from 'node:fs';
import { codeOf, messageOf } from '../errors.ts';
import { readTextFile } from './text-file.ts';

/** Polling, unlike fs.watch, sees the kubelet's symlink swap and works on every kind of mount. */
export const POLL_MS = 200;
/** Unchanged polls to wait for: one when every file is new, more while some may yet be rewritten. */
const SETTLE_ALL = 1;
const SETTLE_SOME = 6;
/** A new id this soon after a new secret is taken for the same rotation. */
const ANCHOR_LATE_MS = 10_000;

function stamp(path: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(path);
    return `${ino}/${size}/${mtimeMs}/${ctimeMs}`;
  } catch (error) {
    return codeOf(error);
  }
}

const same = (a: readonly string[], b: readonly string[]): boolean =>
  a.length === b.length && a.every((item, i) => item === b[i]);

interface Generation {
  readonly texts: readonly string[];
  readonly stamps: readonly string[];
}

export interface WatchSource<T> {
  /** May change with what `read` finds. */
  readonly files: readonly string[];
  /** Throws, with cause and remedy, when the files do not hold a usable value. */
  read: () => T;
  /** One of `files` whose content may change only along with all the others: a key's id. */
  anchor?: string | undefined;
}

/** A value read from a group of files, and read again, whole, when they have changed and come to rest. */
export class Watched<T> {
  value: T;
  /** Why `value` is older than the files, while it is. */
  problem: string | undefined;
  /** Set while the files' folder does not answer. They are left alone then, or the process would hang with it. */
  unreachable = false;
  readonly #source: WatchSource<T>;
  /** The stamps that were last read, whether or not that went well. A failed read is tried again regardless. */
  #read: string[] = [];
  #seen: string[];
  #quietPolls = 0;
  #good: Generation | undefined;
  /** The stamps from before the other files changed without the anchor, which may be about to follow. */
  #ahead: { stamps: readonly string[]; until: number } | undefined;

  constructor(source: WatchSource<T>) {
    this.#source = source;
    this.value = this.#readOneGeneration();
    this.#seen = this.#read;
  }

  get files(): readonly string[] {
    return this.#source.files;
  }

  /** 'changed' when `value` is new, or an Error, once, when the files changed into something unusable. */
  poll(): 'changed' | Error | undefined {
    if (this.unreachable) return undefined;
    const now = this.#stamps();
    this.#quietPolls = same(now, this.#seen) ? this.#quietPolls + 1 : 0;
    this.#seen = now;
    return this.#quietPolls < (this.#allNew(now) ? SETTLE_ALL : SETTLE_SOME)
      ? undefined
      : this.#readIfChanged(now);
  }

  /** As `poll`, without waiting for the files to rest, as long as none of them is left over. */
  readIfAllChanged(): 'changed' | Error | undefined {
    if (this.unreachable) return undefined;
    const now = this.#stamps();
    return this.#allNew(now) ? this.#readIfChanged(now) : undefined;
  }

  /** Reads the files now, whether or not they look changed. */
  reread(): 'changed' | Error | undefined {
    if (this.unreachable) return undefined;
    const [problem, before] = [this.problem, this.#read];
    try {
      this.value = this.#readOneGeneration();
      this.problem = undefined;
      return problem === undefined && same(before, this.#read) ? undefined : 'changed';
    } catch (error) {
      this.problem = messageOf(error);
      return this.problem === problem ? undefined : new Error(this.problem);
    }
  }

  #allNew(stamps: readonly string[]): boolean {
    return stamps.every((item, i) => item !== this.#read[i]);
  }

  #readIfChanged(stamps: readonly string[]): 'changed' | Error | undefined {
    return same(stamps, this.#read) && this.problem === undefined ? undefined : this.reread();
  }

  #stamps(): string[] {
    return this.#source.files.map(stamp);
  }

  #readOneGeneration(): T {
    const { read, anchor, files } = this.#source;
    // A swap between two reads would pair one generation's id with the next one's secret.
    for (let tries = 0; tries < 10; tries++) {
      this.#read = this.#stamps();
      const value = read();
      const texts = anchor === undefined ? [] : files.map((file) => readTextFile(file).trim());
      if (!same(this.#stamps(), this.#read)) continue;
      if (anchor !== undefined) this.#refuseLoneAnchor(files.indexOf(anchor), { texts, stamps: this.#read });
      return value;
    }
    throw new Error(`${files.join(', ')} kept changing while being read. Replace files in one step`);
  }

  #refuseLoneAnchor(anchor: number, next: Generation): void {
    const good = this.#good ?? next;
    if (next.texts[anchor] !== good.texts[anchor]) {
      const { stamps } = this.#ahead && performance.now() < this.#ahead.until ? this.#ahead : good;
      const stale = this.#source.files.find((_, i) => next.stamps[i] === stamps[i]);
      if (stale !== undefined) {
        throw new Error(`the id is new but ${stale} is not. Rewrite or touch that file too`);
      }
      this.#ahead = undefined;
    } else if (!same(next.texts, good.texts) && performance.now() >= (this.#ahead?.until ?? 0)) {
      this.#ahead = { stamps: good.stamps, until: performance.now() + ANCHOR_LATE_MS };
    }
    this.#good = next;
  }
}
