import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareVersions, versionMatcher } from './version.ts';

test.each([
  ['3.6', '3.6.3', true],
  ['3.6', '3.6', true],
  ['3.6', '3.60', false],
  ['3.6', '3', false],
  ['1', '11.0.2', false],
  ['8', '8u392-b08', true],
  ['11.0.21', '11.0.21_9', true],
  ['2023A', '2023a', true],
  ['', '1', false],
])('%j matches %s: %s', (prefix, version, expected) => {
  expect(versionMatcher(prefix)(version)).toBe(expected);
});

test('versions sort by number, with pre-releases before their release and lettered patches after', () => {
  const sorted = [
    '1.1.1',
    '1.1.1b',
    '1.1.1w',
    '3.9',
    '3.10-SNAPSHOT',
    '3.10a2',
    '3.10b1',
    '3.10-rc1',
    '3.10',
    '3.10.0',
  ];
  const all = [...sorted, '9', '10', '99999999999999999998', '99999999999999999999'];
  expect(all.toReversed().sort(compareVersions)).toEqual(all);
});

test('dotted numbers sort as their numbers do', () => {
  const numbers = fc.array(fc.nat(120), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(numbers, numbers, (a, b) => {
      const i = a.findIndex((n, i) => n !== b[i]);
      const expected = i < 0 || i >= b.length ? a.length - b.length : a[i] - b[i];
      expect(compareVersions(a.join('.'), b.join('.'))).toBe(Math.sign(expected));
    }),
  );
});
