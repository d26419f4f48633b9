// A benchmark is a file test/bench/NAME.bench.ts whose default export is an async function that gives rows:
//
//   { work, baseline, unit, ours, theirs, target }
//
// `ours` and `theirs` are figures in `unit`, and `target` is `{ atMost }` or `{ atLeast }` for ours / theirs.
// A row without `theirs` holds `ours` itself to the target. A row without a target is shown for comparison.

export function percentile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))];
}

export const median = (values) => percentile(values, 0.5);

/** Milliseconds that `work` takes. */
export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/**
 * Runs each contender once a round, with another going first each time, so that drift falls on all alike.
 * Gives each one's results by its name, those of the warm-up rounds left out.
 */
export async function alternate(contenders, { rounds = 5, warmUp = 1 } = {}) {
  const names = Object.keys(contenders);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < warmUp + rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(round + turn) % names.length];
      const result = await contenders[name]();
      if (round >= warmUp) results[name].push(result);
    }
  }
  return results;
}

export const figureOf = ({ ours, theirs }) => (theirs === undefined ? ours : ours / theirs);

export const isMet = (row) =>
  figureOf(row) <= (row.target.atMost ?? Infinity) && figureOf(row) >= (row.target.atLeast ?? -Infinity);
