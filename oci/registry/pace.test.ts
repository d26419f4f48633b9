import { expect, onTestFinished, test, vi } from 'vitest';
import { paced } from './pace.ts';

test.each([
  ['keeps up', { size: 25, gap: 1 }, []],
  ['comes in bursts', { size: 100, gap: 4 }, []],
  ['has a slow reader', { size: 1, gap: 0, reading: 10 }, []],
  ['trickles', { size: 19, gap: 1 }, [5, 15, 35]],
  ['falls silent', { size: 1000, gap: 6 }, [5]],
])('a stream that %s', async (_, { size, gap, reading = 0 }, expected) => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'Date'], now: 0 });
  onTestFinished(() => vi.useRealTimers());
  async function* stream() {
    for (let i = 0; i < 50; i++) {
      vi.advanceTimersByTime(gap * 1000);
      yield Buffer.alloc(size);
    }
  }
  const slowAt = [];
  let received = 0;
  for await (const chunk of paced(stream(), { bytes: 100, seconds: 5 }, () => slowAt.push(Date.now() / 1000))) {
    received += chunk.length;
    vi.advanceTimersByTime(reading * 1000);
  }
  expect([slowAt, received, vi.getTimerCount()]).toEqual([expected, 50 * size, 0]);
});
