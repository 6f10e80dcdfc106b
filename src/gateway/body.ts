import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { Refusal, badRequest, bodyTooLarge } from '../common/refusal.ts';
import { KB } from '../common/shape.ts';
import type { Upload } from '../upstream/call.ts';
import type { Exchange } from './exchange.ts';
import { LIMITS } from './limits.ts';

export const NO_BODY = Buffer.alloc(0);

/** Counts the bytes of request bodies that are held, across all requests and configs. */
export class Budget {
  limit = 0;
  used = 0;

  take(bytes: number): void {
    if (this.used + bytes <= this.limit) {
      this.used += bytes;
      return;
    }
    throw new Refusal(
      'overloaded',
      'There is no room to hold this body beside those of other requests',
      bytes > this.limit
        ? 'It is too large even alone: raise "maxBufferedBytes"'
        : 'Try again shortly, or raise "maxBufferedBytes"',
      { 'retry-after': '1' },
    );
  }
}

/** A small body arrives with its headers, and needs neither a timer nor a stream. */
function alreadyHere({ request, incoming }: Exchange): Buffer | undefined {
  return request.complete && request.readableLength === incoming.bodyLength
    ? (request.read() as Buffer)
    : undefined;
}

/** Reads a whole body. `reserve` is told of each byte before it is held, and throws to refuse it. */
export function readBody(
  exchange: Exchange,
  maxBytes: number,
  reserve: (bytes: number) => void,
): Promise<Buffer> {
  const { request, cancellation } = exchange;
  const declared = exchange.incoming.bodyLength;
  return new Promise((resolve, reject) => {
    if (cancellation.reason) throw cancellation.reason;
    if (declared < Infinity) {
      if (declared > maxBytes) throw bodyTooLarge(maxBytes);
      reserve(declared);
    }
    exchange.inviteBody();
    const arrived = alreadyHere(exchange);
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
export function streamBody(exchange: Exchange, maxBytes: number): Upload {
  const { request, cancellation, incoming } = exchange;
  if (incoming.bodyLength < Infinity && incoming.bodyLength > maxBytes) throw bodyTooLarge(maxBytes);
  const arrived = exchange.awaitsInvitation ? undefined : alreadyHere(exchange);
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
          exchange.inviteBody();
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
export function dropRestOfBody(request: IncomingMessage, then?: () => void): void {
  const { socket } = request;
  const timer = setTimeout(() => socket.destroy(), LIMITS.lingerMs).unref();
  request.resume().once('end', () => {
    clearTimeout(timer);
    then?.();
  });
}
