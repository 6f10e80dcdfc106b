const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;
const [LETTER_H, SPACE, DIGIT_ONE] = [0x48, 0x20, 0x31];
const PROCESSING = 0x32;
/** Of `HTTP/1.1 100`. */
const STATUS_END = 12;

/** The usual case: the chunk begins with a status line, and the status is 200 or more. */
const isFinalReply = (chunk: Buffer): boolean =>
  chunk[0] === LETTER_H && chunk[STATUS_END - 4] === SPACE && (chunk[STATUS_END - 3] ?? 0) > DIGIT_ONE;

/**
 * A client has to put up with a 100 Continue that it did not ask for (RFC 9110, section 15.2), but
 * undici drops the connection. It does skip the other interim replies, so a 100 is relabelled 102.
 */
export class InterimReplies {
  /** The start of the status line, as far as it has come. Undefined once the final reply has begun. */
  #status: string | undefined;
  #lineIsEmpty = false;

  /** The next bytes begin a reply. */
  expectReply(): void {
    this.#status = '';
  }

  /** To be given each chunk before undici parses it. */
  readonly relabel = (chunk: Buffer): void => {
    if (this.#status === '' && isFinalReply(chunk)) this.#status = undefined;
    for (let at = 0; this.#status !== undefined && at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (this.#status.length < STATUS_END) {
        if (byte !== CARRIAGE_RETURN && byte !== LINE_FEED) this.#status += String.fromCharCode(byte);
        if (this.#status.length < STATUS_END) continue;
        if (this.#status.endsWith(' 100')) chunk[at] = PROCESSING;
        else if (this.#status.at(-3) !== '1') this.#status = undefined;
        this.#lineIsEmpty = false;
      } else if (byte !== CARRIAGE_RETURN) {
        if (byte === LINE_FEED && this.#lineIsEmpty) this.#status = '';
        this.#lineIsEmpty = byte === LINE_FEED;
      }
    }
  };
}
