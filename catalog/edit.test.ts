import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resource } from '../test/support/catalogs.ts';
import { putTools, replaceImages } from './edit.ts';
import { parseCatalogs } from './parse.ts';

const file = 'My Tools.yaml';
const TEXT = `# Ours
apiVersion: katalogos.io/v1alpha1
kind: ClusterSoftwareCatalog
metadata: { name: tools }
spec:
  tools:
  # The JDK
  - name: jdk
    version: 3.10
    image: jdk:1 # from the vendor
    default: true

  - { name: go, version: '1', image: "go:1" }    # spaced
  pull: OnDemand
---
apiVersion: v1
kind:   Secret
`;
const NODE = { name: 'node', version: '24', image: 'node:24', requires: ['jdk'] };
const ADDED = '  - name: node\n    version: "24"\n    image: node:24\n    requires: [jdk]\n';
const putTool = (text, tool, target) => putTools(text, [tool], target);
const toolsIn = (text) => parseCatalogs(text, file).catalogs[0].spec.tools;

test('a new tool goes last, and no other byte changes', () => {
  expect(putTool(TEXT, NODE, { file })).toBe(TEXT.replace('  pull:', `${ADDED}  pull:`));
});

test('Windows line ends stay', () => {
  const crlf = (text) => text.replaceAll('\n', '\r\n');
  expect(putTool(crlf(TEXT), NODE, { file })).toBe(crlf(putTool(TEXT, NODE, { file })));
});

test('a tool that is there keeps its comments and other fields', () => {
  expect(putTool(TEXT, { name: 'jdk', version: '3.10', image: 'jdk:2' }, { file })).toBe(
    TEXT.replace('jdk:1', 'jdk:2').replace('3.10', '"$&"'),
  );
});

test('comments inside a changed field, and on an empty list, stay', () => {
  const head = TEXT.slice(0, TEXT.indexOf('  # The JDK'));
  const text = `${head}  - name: a
    version: "1"
    env:
      # Why
      A: b # Because
    prependPath:
      PATH:
        - /a # First
`;
  const tool = { name: 'a', version: '1', env: { A: 'c' }, prependPath: { PATH: ['/a', '/b'] } };
  expect(putTool(text, tool, { file })).toBe(`${text.replace('A: b', 'A: c')}        - /b\n`);
  expect(putTool(head.replace('tools:\n', 'tools: [] # None yet\n'), NODE, { file })).toContain('# None yet');
});

test.each([
  '  - &base {name: a, version: "1", image: old}\n  - {<<: *base, name: b}\n',
  '  - {name: a, version: "1", image: &image old}\n  - {name: b, version: "1", image: *image}\n',
])('an edit that would reach another tool through an anchor is refused (%#)', (tools) => {
  const text = TEXT.slice(0, TEXT.indexOf('  # The JDK')) + tools;
  expect(() => putTool(text, { name: 'a', version: '1', image: 'new' }, { file })).toThrow('b/1 would change too');
  expect(toolsIn(putTool(text, { name: 'b', version: '1', image: 'new' }, { file }))).toMatchObject([
    { image: 'old' },
    { image: 'new' },
  ]);
});

test('several tools at once give the same text as one at a time', () => {
  const tools = [
    { name: 'go', version: '1', image: 'go:22' },
    NODE,
    { name: 'jdk', version: '3.10', family: 'java' },
    { name: 'all', version: '1' },
  ];
  expect(putTools(TEXT, tools, { file })).toBe(tools.reduce((text, tool) => putTool(text, tool, { file }), TEXT));
});

test('other requirements make another build', () => {
  const tools = toolsIn(putTool(TEXT, { name: 'go', version: '1', image: 'go:2', requires: ['jdk'] }, { file }));
  expect(tools.map(({ image }) => image)).toEqual(['jdk:1', 'go:1', 'go:2']);
});

test('a new file is named after itself, and keeps the comments it had', () => {
  expect(putTool('# Ours', NODE, { file })).toBe(
    `# Ours\napiVersion: katalogos.io/v1alpha1\nkind: ClusterSoftwareCatalog\nmetadata:\n  name: my-tools\nspec:\n  tools:\n${ADDED.replace(/^ /gm, '   ')}`,
  );
});

test('JSON stays JSON', () => {
  expect(JSON.parse(putTool(JSON.stringify(resource([])), NODE, { file })).spec.tools).toEqual([NODE]);
});

test('a bad entry, a bad file or an unclear target is refused', () => {
  expect(() => putTool(TEXT, { ...NODE, name: 'a b' }, { file })).toThrow('name: must be letters');
  expect(() => putTool(`${TEXT}[`, NODE, { file })).toThrow(`${file}:`);
  expect(() => putTool(`${TEXT}---\n${TEXT}`, NODE, { file })).toThrow('several catalogs');
  expect(() => putTool(TEXT, NODE, { file, catalogName: 'other' })).toThrow('no catalog named other; it has tools');
});

test('any text that is put in is read back', () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab \n\t#:-"\'[{&*|é') });
  fc.assert(
    fc.property(fc.constantFrom(undefined, TEXT), text, text, (start, first, second) => {
      const once = putTool(start, { ...NODE, env: { A: first } }, { file });
      expect(toolsIn(once).at(-1).env).toEqual({ A: first });
      const twice = putTool(once, { ...NODE, description: second }, { file });
      expect(toolsIn(twice).at(-1)).toEqual({ ...NODE, env: { A: first }, description: second });
    }),
  );
});

test('replacing images changes nothing else', () => {
  const replacements = new Map([
    ['jdk:1', 'jdk:1@sha256:a'],
    ['go:1', 'go:1@sha256:b'],
  ]);
  expect(replaceImages(TEXT, file, replacements)).toBe(
    TEXT.replace('jdk:1', '$&@sha256:a').replace('go:1', '$&@sha256:b'),
  );
});
