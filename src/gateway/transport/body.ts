import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { Cancellation } from '../../lib/async/cancellation.ts';
import { badRequest, bodyTooLarge } from '../../lib/http/refusal.ts';
import { KB } from '../../lib/settings/units.ts';
import type { Upload } from '../../upstream/call.ts';
import { LIMITS } from './fixed-limits.ts';
import type { IncomingHead } from './request-head.ts';

export const NO_BODY = Buffer.alloc(0);

/** A request whose body has yet to be read. */
export interface BodySource {
  readonly request: IncomingMessage;
  readonly head: IncomingHead;
  readonly cancellation: Cancellation;
  readonly expectsContinue: boolean;
  sendContinue(): void;
}

/** A small body arrives with its headers, and needs neither a timer nor a stream. */
function bufferedBody({ request, head }: BodySource): Buffer | undefined {
  return request.complete && request.readableLength === head.bodyLength
    ? (request.read() as Buffer)
    : undefined;
}

/** Reads a whole body. `reserve` is told of each byte before it is held, and throws to refuse it. */
export function readBody(
  source: BodySource,
  maxBytes: number,
  reserve: (bytes: number) => void,
): Promise<Buffer> {
  const { request, cancellation } = source;
  const declared = source.head.bodyLength;
  return new Promise((resolve, reject) => {
    if (cancellation.reason) throw cancellation.reason;
    if (declared < Infinity) {
      if (declared > maxBytes) throw bodyTooLarge(maxBytes);
      reserve(declared);
    }
    source.sendContinue();
    const arrived = bufferedBody(source);
    if (arrived) return resolve(arrived);

    // Pieces are copied as they come: kept apart, a body sent a byte at a time would cost far more than its length.
    let body: Buffer = NO_BODY;
    let length = 0;
    const timer = setTimeout(() => {
      cancellation.cancel(
        badRequest(
          `The body did not arrive within ${LIMITS.bodyMs / 1000}s`,
          'Send it faster, and check its Content-Length',
        ),
      );
    }, LIMITS.bodyMs);

    function append(chunk: Buffer): void {
      const needed = length + chunk.length;
      if (needed > maxBytes) throw bodyTooLarge(maxBytes);
      if (needed > body.length) {
        const capacity =
          declared < Infinity ? declared : Math.min(maxBytes, Math.max(needed, body.length * 2));
        if (declared === Infinity) reserve(capacity - body.length);
        const held = body;
        body = length === 0 && chunk.length === capacity ? chunk : Buffer.allocUnsafe(capacity);
        held.copy(body, 0, 0, length);
      }
      if (body !== chunk) chunk.copy(body, length);
      length = needed;
    }
    function onData(chunk: Buffer): void {
      try {
        append(chunk);
      } catch (error) {
        cancellation.cancel(error as Error);
      }
    }
    function onEnd(): void {
      clearTimeout(timer);
      resolve(length === body.length ? body : body.subarray(0, length));
    }

    request.on('data', onData).on('end', onEnd);
    cancellation.onCancel((reason) => {
      clearTimeout(timer);
      request.off('data', onData).off('end', onEnd);
      reject(reason);
    });
  });
}

/** The caller's body for a scheme that streams. undici destroys what it is given, which must not be the caller's socket. */
export function streamBody(source: BodySource, maxBytes: number): Upload {
  const { request, cancellation, head } = source;
  if (head.bodyLength < Infinity && head.bodyLength > maxBytes) throw bodyTooLarge(maxBytes);
  const arrived = source.expectsContinue ? undefined : bufferedBody(source);
  if (arrived) return () => arrived;
  return (onProgress) => {
    let length = 0;
    let started = false;
    const onEnd = (): void => void upload.push(null);
    const onData = (chunk: Buffer): void => {
      length += chunk.length;
      if (length > maxBytes) return cancellation.cancel(bodyTooLarge(maxBytes));
      onProgress();
      if (!upload.push(chunk)) request.pause();
    };
    const upload: Readable = new Readable({
      highWaterMark: 64 * KB,
      read() {
        if (!started) {
          started = true;
          request.on('data', onData).on('end', onEnd);
          source.sendContinue();
        }
        request.resume();
      },
      destroy(_, done) {
        request.off('data', onData).off('end', onEnd).resume();
        done(null);
      },
    });
    return upload;
  };
}

/** Closing on unread bytes resets the connection, and the caller may then never see its answer. */
export function discardBody(request: IncomingMessage, then?: () => void): void {
  const { socket } = request;
  const timer = setTimeout(() => socket.destroy(), LIMITS.lingerMs).unref();
  request.resume().once('end', () => {
    clearTimeout(timer);
    then?.();
  });
}
