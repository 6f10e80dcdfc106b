import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freeBuffer } from '../../../src/lib/free-buffer.ts';
import { tencentTc3 } from '../../../src/schemes/tencent/tc3.ts';
import { Connection } from '../../../src/upstream/connection.ts';
import { startBoth, startProxy, until } from '../../support/proxy.js';
import { answerJson, listening, tencentError, upstreamAt } from '../../support/vendor.js';

const CAN_FREE = 'transfer' in ArrayBuffer.prototype;
const headers = { 'x-tc-action': 'Run', 'content-type': 'application/octet-stream' };

/** Gives the bodies that the proxy has read, as it holds them. */
function watchBodies() {
  const spy = vi.spyOn(tencentTc3, 'prepare');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([{ body }]) => body);
}

test('bodies of many sizes at once reach the vendor intact, also on a resend, and are then freed', async () => {
  const bodies = watchBodies();
  const { proxy, vendor } = await startBoth({ changes: { tc3: { retry: { throttled: 1 } } } });
  const seen = new Set();
  vendor.answer = (response, { body }, verify) => {
    if (seen.has(body.length)) return verify();
    seen.add(body.length);
    answerJson(response, tencentError('RequestLimitExceeded'));
  };
  const sent = [16_384, 40_000, 65_536, 102_400, 262_144, 262_145, 3_000_000].map((size) =>
    randomBytes(size),
  );

  const replies = await Promise.all(sent.map((body) => proxy.send('/tc3/', { headers, body })));

  for (const reply of replies) {
    expect(await proxy.lineOf(reply)).toMatchObject({ outcome: 'ok', attempts: 2 });
  }
  for (const body of sent) expect(vendor.received.filter((got) => got.body.equals(body))).toHaveLength(2);
  expect(bodies().map(({ length }) => length === 0)).toEqual(sent.map(() => CAN_FREE));
});

test('a body is kept when the vendor answers before it has been sent', async () => {
  const bodies = watchBodies();
  const vendor = createServer((socket) => {
    socket.on('error', () => {});
    socket.once('data', () => socket.pause().write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}'));
  });
  const upstream = upstreamAt(await listening(vendor), 'tc3', { maxBody: '64MB' });
  const proxy = await startProxy({ upstreams: { tc3: upstream } });
  // More than the system's socket buffers take.
  const body = randomBytes(48 * 2 ** 20);

  const reply = await proxy.send('/tc3/', { headers, body });

  expect(await proxy.lineOf(reply)).toMatchObject({ status: 200, attempts: 1 });
  expect(bodies()[0].equals(body)).toBe(true);
});

test('a connection that is still writing after the answer keeps the body, and is not used again', async () => {
  const bodies = watchBodies();
  // On loopback, the system takes any body that is small enough to be written whole.
  const spy = vi.spyOn(Connection.prototype, 'isWriting', 'get').mockReturnValue(true);
  onTestFinished(() => spy.mockRestore());
  const { proxy, vendor } = await startBoth();
  const body = randomBytes(100_000);

  expect(await proxy.lineOf(await proxy.send('/tc3/', { headers, body }))).toMatchObject({ outcome: 'ok' });

  expect(bodies()[0].equals(body)).toBe(true);
  await until(() => expect(vendor.received[0].socket.destroyed).toBe(true));
});

test('freeing a part of a buffer leaves the whole alone', () => {
  const whole = Buffer.alloc(100_000, 'x');
  freeBuffer(whole.subarray(3));
  expect(whole.length).toBe(100_000);
});
