/**
 * Passes `chunks` on, and calls `onSlow` once it has waited `ms` in all without getting `bytes`.
 * The time that the reader takes does not count.
 */
export async function* paced(
  chunks: AsyncIterable<Uint8Array>,
  { bytes, ms }: { bytes: number; ms: number },
  onSlow: () => void,
): AsyncGenerator<Uint8Array> {
  let [owed, leftMs] = [bytes, ms];
  let since = performance.now();
  let timer = setTimeout(onSlow, leftMs);
  try {
    for await (const chunk of chunks) {
      clearTimeout(timer);
      owed -= chunk.length;
      leftMs -= performance.now() - since;
      if (owed <= 0) [owed, leftMs] = [bytes, ms];
      // Chunks that come less than a millisecond apart would never let the timer run out.
      if (leftMs <= 0) onSlow();
      yield chunk;
      since = performance.now();
      timer = setTimeout(onSlow, Math.max(1, leftMs));
    }
  } finally {
    clearTimeout(timer);
  }
}
