import { expect, test } from 'vitest';
import { catalog } from '../test/support/catalogs.ts';
import { ImagePolicy } from './image-policy.ts';

const policy = new ImagePolicy(['Registry.example.com/tools/', 'teams.example.com/{namespace}', 'docker.io/library']);
const tenant = catalog([], { namespace: 'red' });

test.each([
  ['registry.example.com/tools/jdk:17', undefined],
  ['REGISTRY.example.com/tools:17', undefined],
  ['teams.example.com/red/jdk', undefined],
  ['debian:12', undefined],
  ['index.docker.io/library/debian', undefined],
  ['registry.example.com/tools-private/jdk', 'NotAllowed'],
  ['registry.example.com:5000/tools/jdk', 'NotAllowed'],
  ['registry.example.com.example.org/tools/jdk', 'NotAllowed'],
  ['example.org/registry.example.com/tools/jdk', 'NotAllowed'],
  ['teams.example.com/blue/jdk', 'NotAllowed'],
  ['teams.example.com/redder/jdk', 'NotAllowed'],
  ['someone/debian', 'NotAllowed'],
  ['registry.example.com/tools/../private/jdk', 'InvalidImage'],
])("a tenant's %s gives %s", (image, reason) => {
  expect(policy.refusal(tenant, image)?.reason).toBe(reason);
});

test('by default a tenant may use no registry, and a cluster catalog any', () => {
  const strict = new ImagePolicy([]);
  expect(strict.refusal(tenant, 'debian').message).toMatch(/no registry yet; ask an administrator to add docker.io/);
  expect(strict.refusal(catalog([]), 'debian')).toBeUndefined();
});

test('no catalog in the cluster may name a folder', () => {
  expect(policy.refusal(catalog([]), 'oci:images:jdk').message).toMatch(/only in a catalog file/);
});

test.each(['', '*', 'https://example.com', 'example.com/tools:17', 'example.com//tools'])('"%s" is no rule', (rule) => {
  expect(() => new ImagePolicy([rule])).toThrow('is not a registry for tenants');
});
