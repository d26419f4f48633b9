import { distance } from 'fastest-levenshtein';

/** Up to three of `known` that `typed` may have meant, nearest first. */
export function nearest(typed: string, known: Iterable<string>): string[] {
  const wanted = typed.toLowerCase();
  const tolerance = Math.max(wanted.length > 2 ? 2 : 1, Math.floor(wanted.length / 3));
  return [...known]
    .map((word) => ({ word, lower: word.toLowerCase(), gap: distance(wanted, word.toLowerCase()) }))
    .filter(({ lower, gap }) => gap <= tolerance || contains(lower, wanted) || contains(wanted, lower))
    .sort((a, b) => a.gap - b.gap || a.word.localeCompare(b.word))
    .slice(0, 3)
    .map(({ word }) => word);
}

const contains = (whole: string, part: string) => part.length >= 3 && whole.includes(part);

/** `a, b, c`, cut short so that a message stays readable. */
export const listSome = (words: readonly string[], most = 10): string =>
  words.slice(0, most).join(', ') + (words.length > most ? ` and ${words.length - most} more` : '');
