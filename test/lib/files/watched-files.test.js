import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { POLL_MS, Watched } from '../../../src/lib/files/watched-files.ts';
import { folderWith } from '../../support/files.js';
import { mountSecret, write } from '../../support/write.js';

describe('a group of files', () => {
  function watch(folder, whileReading = () => {}) {
    const files = ['id', 'secret'].map((name) => join(folder, name));
    const read = () => files.map((file) => (whileReading(file), readFileSync(file, 'utf8'))).join(' ');
    const watched = new Watched({ files, read, anchor: files[0] });
    const pollFor = (ms) => Array.from({ length: ms / POLL_MS }, () => watched.poll()).filter(Boolean);
    return { watched, pollFor };
  }

  test.each([
    [{ id: 'B', secret: 'bb' }, 'B bb'],
    [{ secret: 'bb' }, 'A bb'],
  ])('that becomes %j is taken up within 2 seconds of polls', (files, value) => {
    const folder = folderWith({ id: 'A', secret: 'a' });
    const { watched, pollFor } = watch(folder);
    write(folder, files);
    expect([pollFor(2000), watched.value]).toEqual([['changed'], value]);
  });

  test('that is swapped between two reads is read again', () => {
    const folder = folderWith();
    mountSecret(folder, 0, { id: 'A', secret: 'a' });
    const swaps = [() => mountSecret(folder, 1, { id: 'B', secret: 'b' })];
    expect(watch(folder, (file) => file.endsWith('secret') && swaps.pop()?.()).watched.value).toBe('B b');
  });

  test('is not taken up with a new id and the old secret, however long the secret takes', () => {
    const folder = folderWith({ id: 'A', secret: 'a' });
    const { watched, pollFor } = watch(folder);
    write(folder, { id: 'BB' });
    expect([pollFor(60_000), watched.value]).toEqual([
      [expect.objectContaining({ message: expect.stringContaining('the id is new') })],
      'A a',
    ]);
    write(folder, { secret: 'bb' });
    expect([pollFor(2000), watched.value]).toEqual([['changed'], 'BB bb']);
  });

  test.each([
    ['rewritten as it was', 'a', 0, 'A a'],
    ['changed long before', 'aa', 60_000, 'A aa'],
    ['changed just before', 'bb', 3000, 'BB bb'],
  ])('with a secret that was %s, and then a new id, ends as it should', (_, secret, pause, value) => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const folder = folderWith({ id: 'A', secret: 'a' });
    const { watched, pollFor } = watch(folder);
    write(folder, { secret: `${secret}\n` });
    pollFor(2000);
    vi.advanceTimersByTime(pause);
    write(folder, { id: 'BB' });
    pollFor(2000);
    expect(watched.value.trim()).toBe(value);
  });

  test('waits a second for the id after a new secret', () => {
    const folder = folderWith({ id: 'A', secret: 'a' });
    const { watched, pollFor } = watch(folder);
    write(folder, { secret: 'bb' });
    expect(pollFor(1000)).toEqual([]);
    write(folder, { id: 'BB' });
    expect([pollFor(1000), watched.value]).toEqual([['changed'], 'BB bb']);
  });
});
