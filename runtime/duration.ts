const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Milliseconds for text such as `90s`, `1h30m` or `7d`; NaN for anything else. */
export function parseDuration(text: string): number {
  if (!/^(\d+[smhd])+$/.test(text)) return Number.NaN;
  return [...text.matchAll(/(\d+)(\w)/g)].reduce(
    (ms, [, count, unit = '']) => ms + Number(count) * (UNIT_MS[unit] ?? 0),
    0,
  );
}
