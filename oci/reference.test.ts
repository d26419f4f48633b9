import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ImageError } from './errors.ts';
import { formatReference, parseReference } from './reference.ts';

const DIGEST = `sha256:${'a'.repeat(64)}`;

test.each([
  ['debian', 'docker.io/library/debian'],
  ['debian:12', 'docker.io/library/debian:12'],
  ['team/tool', 'docker.io/team/tool'],
  ['index.docker.io/debian', 'docker.io/library/debian'],
  ['localhost/a', 'localhost/a'],
  ['localhost:5000', 'docker.io/library/localhost:5000'],
  ['Registry.Example.com:5000/a/b__c-d:V1.0_x', 'registry.example.com:5000/a/b__c-d:V1.0_x'],
  [`[::1]:5000/a:1@${DIGEST}`, `[::1]:5000/a:1@${DIGEST}`],
])('%s means %s', (text, full) => {
  expect(formatReference(parseReference(text))).toBe(full);
});

test.each([
  ['oci:images', { directory: 'images' }],
  ['oci:../my images:jdk-17', { directory: '../my images', tag: 'jdk-17' }],
  [`oci:/home/a@b/c:d/e@${DIGEST}`, { directory: '/home/a@b/c:d/e', digest: DIGEST }],
])('%s names a layout', (text, fields) => {
  expect(parseReference(text)).toEqual({ kind: 'layout', ...fields });
});

test.each([
  ['', 'lower-case'],
  ['example.com/Tools', 'lower-case'],
  ['example.com/a/../b', 'lower-case'],
  ['example.com/a?b', 'lower-case'],
  ['Team/tool', 'lower-case'],
  ['OCI:5000/a', 'in lower case'],
  ['debian\n', 'lower-case'],
  ['https://example.com/a', 'without a scheme'],
  ['example.com:99999/a', 'not a host'],
  ['debian:', 'a tag has'],
  ['debian:17+9', 'a tag has'],
  ['debian@sha256:abc', 'a digest is'],
  [`debian@md5:${'a'.repeat(32)}`, 'a digest is'],
  ['oci:', 'name a directory'],
  [`a/${'b'.repeat(255)}`, 'at most 255'],
  ['a'.repeat(5000), 'longer than'],
])('a malformed reference is refused with its cause (%#)', (text, cause) => {
  expect(() => parseReference(text)).toThrow(cause);
});

test('a password written into a reference is not repeated in the error', () => {
  for (const text of ['me:hunter2@example.com/a', 'https://me:hunter2@example.com/a']) {
    expect(() => parseReference(text)).toThrow(/^(?!.*hunter2).*not an image reference/);
  }
});

test('any text is refused, or has a full form that parses to the same and stays whole in a URL', () => {
  const piece = fc.constantFrom('a', 'b.io', 'B', '/', '/', ':', '50', '.', '-', '_', '@', `@${DIGEST}`, 'oci:', '#');
  let accepted = 0;
  const property = fc.property(fc.array(piece, { maxLength: 7 }), (pieces) => {
    let reference;
    try {
      reference = parseReference(pieces.join(''));
    } catch (error) {
      expect(error).toBeInstanceOf(ImageError);
      return;
    }
    accepted++;
    expect(parseReference(formatReference(reference))).toEqual(reference);
    if (reference.kind === 'layout') return;
    expect(new URL(`https://${reference.registry}/${reference.repository}`).pathname).toBe(`/${reference.repository}`);
  });
  fc.assert(property, { numRuns: 2000 });
  expect(accepted).toBeGreaterThan(100);
});
