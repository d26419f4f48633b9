import fc from 'fast-check';
import { file, folder, hardlink, MTIME, symlink } from './tar.ts';

// Few names, so that entries often meet: replaced, hidden, linked, and written through.
const name = fc.oneof(
  { arbitrary: fc.constantFrom('a', 'b', 'c'), weight: 12 },
  fc.constantFrom('caf\xc3\xa9', 'caf\xe9', 'long'.repeat(30), 'with space'),
);
const pathOf = (part, minLength) => fc.array(part, { minLength, maxLength: 3 }).map((parts) => parts.join('/'));
const path = pathOf(name, 1);
const metadata = fc.record({
  mode: fc.constantFrom(0o755, 0o700, 0o4755, 0o2775, 0o1777, 0o644, 0o600, 0o666),
  mtime: fc.integer({ min: MTIME, max: MTIME + 999 }),
});

/**
 * Stacks of layers, each a list of entries for `tarOf`. Not all can be unpacked. With `outside`, a path on the
 * machine, names and links also try to reach it.
 */
export function layerStacks({ outside }: { outside?: string } = {}) {
  const escapes = outside ? [outside, `${'../'.repeat(12)}${outside}`, '..', '../outside', '../outside/a'] : ['/'];
  const target = fc.oneof(
    path,
    path.map((text) => `/${text}`),
    pathOf(fc.oneof(name, fc.constant('..')), 1),
    fc.constantFrom(...escapes),
  );
  const place = outside ? fc.oneof({ arbitrary: path, weight: 20 }, target) : path;
  const whiteout = (prefix, hidden) => file(`${prefix}/.wh.${hidden}`.replace(/^\//, ''));
  const entry = fc.oneof(
    { weight: 6, arbitrary: fc.tuple(place, fc.string(), metadata).map((parts) => file(...parts)) },
    { weight: 4, arbitrary: fc.tuple(place, metadata).map((parts) => folder(...parts)) },
    { weight: 3, arbitrary: fc.tuple(place, target, metadata).map((parts) => symlink(...parts)) },
    { weight: 2, arbitrary: fc.tuple(place, outside ? target : path).map((parts) => hardlink(...parts)) },
    { weight: 3, arbitrary: fc.tuple(pathOf(name, 0), name).map((parts) => whiteout(...parts)) },
    { weight: 2, arbitrary: pathOf(name, 0).map((prefix) => whiteout(prefix, '.wh..opq')) },
    { weight: 1, arbitrary: place.map((text) => ({ flag: '6', path: text, mode: 0o644 })) },
  );
  return fc.array(fc.array(entry, { maxLength: 14, size: 'max' }), { minLength: 1, maxLength: 4 });
}
