/** Runs of digits or of letters: `8u392-b08` is 8, u, 392, b, 8. */
const segmentsOf = (version: string): string[] =>
  (version.toLowerCase().match(/\d+|[a-z]+/g) ?? []).map((segment) => segment.replace(/^0+(?=\d)/, ''));

/** Each way to ask for a version, shortest first: 3.6.3 is found by 3, 3.6 and 3.6.3, and never by 3.60. */
export const prefixesOf = (version: string): string[] =>
  segmentsOf(version).map((_, i, segments) => segments.slice(0, i + 1).join('.'));

export function versionMatcher(prefix: string): (version: string) => boolean {
  const wanted = prefixesOf(prefix).at(-1) ?? '';
  return (version) => prefixesOf(version).includes(wanted);
}

const PRE_RELEASES = ['snapshot', 'dev', 'ea', 'pre', 'preview', 'a', 'alpha', 'b', 'beta', 'm', 'rc'];

/** Text that sorts as the version should: pre-release, then release, then a lettered patch, then a further number. */
function sortKey(version: string): string {
  const segments = segmentsOf(version);
  const keys = segments.map((segment, i) => {
    if (/^\d/.test(segment)) return `3${String(segment.length).padStart(3, '0')}${segment}`;
    // A lone last letter is a patch (1.1.1b); with a number after it, it is a pre-release (3.13b1).
    const stage = segment.length === 1 && i === segments.length - 1 ? -1 : PRE_RELEASES.indexOf(segment);
    return stage < 0 ? `2${segment}` : `0${stage.toString(36)}`;
  });
  return [...keys, '1', version.toLowerCase()].join(' ');
}

export const compareText = (a: string, b: string): number => Number(a > b) - Number(a < b);

export const compareVersions = (a: string, b: string): number => compareText(sortKey(a), sortKey(b));
