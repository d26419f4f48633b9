export interface Pace {
  bytes: number;
  seconds: number;
}

/**
 * Passes `chunks` on, and calls `onSlow` whenever it has waited `seconds` in all without getting `bytes`. Both then
 * double, so the calls grow rarer. The time that the reader takes does not count.
 */
export async function* paced(
  chunks: AsyncIterable<Uint8Array>,
  { bytes, seconds }: Pace,
  onSlow: () => void,
): AsyncGenerator<Uint8Array> {
  let [scale, waited, received] = [1, 0, 0];
  let isWaiting = true;
  const timer = setInterval(() => {
    if (!isWaiting || ++waited < scale * seconds) return;
    [scale, waited, received] = [2 * scale, 0, 0];
    onSlow();
  }, 1000).unref();
  try {
    for await (const chunk of chunks) {
      received += chunk.length;
      if (received >= scale * bytes) [waited, received] = [0, 0];
      isWaiting = false;
      yield chunk;
      isWaiting = true;
    }
  } finally {
    clearInterval(timer);
  }
}
