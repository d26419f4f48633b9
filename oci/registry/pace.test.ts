import { expect, onTestFinished, test, vi } from 'vitest';
import { paced } from './pace.ts';

test.each([
  ['keeps up', { size: 50, gap: 499 }, false],
  ['comes in bursts', { size: 100, gap: 999 }, false],
  ['has a slow reader', { size: 1, gap: 1, reading: 5000 }, false],
  ['trickles', { size: 49, gap: 499 }, true],
  ['falls silent', { size: 1000, gap: 1001 }, true],
])('a stream that %s', async (_, { size, gap, reading = 0 }, isSlow) => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  async function* stream() {
    for (let i = 0; i < 200; i++) {
      vi.advanceTimersByTime(gap);
      yield Buffer.alloc(size);
    }
  }
  const onSlow = vi.fn();
  let received = 0;
  for await (const chunk of paced(stream(), { bytes: 100, ms: 1000 }, onSlow)) {
    received += chunk.length;
    vi.advanceTimersByTime(reading);
  }
  expect([onSlow.mock.calls.length > 0, received, vi.getTimerCount()]).toEqual([isSlow, 200 * size, 0]);
});
