import { expect, test } from 'vitest';
import { LogBuffer } from '../../src/telemetry/log-buffer.ts';

function startBuffer() {
  const state = { text: '', recoveries: [], waiting: [] };
  const sink = {
    write: (text, done) => state.waiting.push((error) => ((state.text += error ? '' : text), done(error))),
  };
  const buffer = new LogBuffer(sink);
  buffer.onRecovery = (lines) => state.recoveries.push(lines);
  const finishWrites = async (error) => {
    const drained = buffer.drain(10_000);
    while (state.waiting.length > 0) state.waiting.shift()(error);
    expect(await drained).toBe(true);
  };
  return { buffer, state, finishWrites };
}

test('a stuck destination gets a bounded backlog in order, and then the count of what was lost', async () => {
  const { buffer, state, finishWrites } = startBuffer();
  const lines = Array.from({ length: 6000 }, (_, n) => `${String(n).padEnd(1023)}\n`);
  for (const line of lines) buffer.write(line);
  expect([buffer.lostLines, state.recoveries]).toEqual([6000 - 4096 - 32, []]);
  await finishWrites();
  expect(state.text === lines.slice(0, 4096 + 32).join('')).toBe(true);
  expect(state.recoveries).toEqual([buffer.lostLines]);
});

test('after a failed write, the next line starts on a line of its own', async () => {
  const { buffer, state, finishWrites } = startBuffer();
  buffer.write('lost\n');
  await finishWrites(new Error('ENOSPC'));
  buffer.write('kept\n');
  await finishWrites();
  expect([state.text, state.recoveries]).toEqual(['\nkept\n', [1]]);
});
