import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ImageError } from '../../oci/errors.ts';

const HOSTILE = [
  '',
  '\0',
  '\n',
  ' ',
  '../',
  '/',
  ':',
  '@',
  ',',
  '-',
  '$(',
  '"',
  '\ud800',
  'İ',
  '__proto__',
  'a'.repeat(300),
];

/** Text from `valid`, with up to three pieces cut out or put in. */
export function damagedText(valid) {
  const edit = fc.tuple(fc.nat(), fc.nat(3), fc.oneof(fc.constantFrom(...HOSTILE), fc.string({ unit: 'binary' })));
  return fc.tuple(valid, fc.array(edit, { maxLength: 3 })).map(([start, edits]) =>
    edits.reduce((text, [place, cut, insert]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + insert + text.slice(at + cut);
    }, start),
  );
}

/** JSON from `valid`, with up to two values anywhere in it replaced or removed. */
export function damagedJson(valid) {
  const value = fc.oneof(fc.constantFrom(undefined, null, -1, 2 ** 53, ...HOSTILE), fc.jsonValue({ maxDepth: 2 }));
  return fc.tuple(valid, fc.array(fc.tuple(fc.nat(), value), { maxLength: 2 })).map(([start, edits]) => {
    let json = JSON.stringify(start);
    for (const [place, replacement] of edits) {
      const all = [];
      JSON.parse(json, (key, each) => all.push(key) && each);
      let index = 0;
      json = JSON.stringify(
        JSON.parse(json, (_, each) => (index++ === place % all.length ? replacement : each)) ?? null,
      );
    }
    return JSON.parse(json);
  });
}

/** What `work` gives, or undefined if it refuses its input as it should: with an ImageError of one short line. */
export async function unlessRefused(work) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof ImageError)) throw error;
    assert.match(error.message, /^\P{Cc}{1,1000}$/u);
    return undefined;
  }
}
