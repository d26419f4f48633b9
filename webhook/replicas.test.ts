import fc from 'fast-check';
import { expect, test } from 'vitest';
import { catalogsOf, podWith } from '../test/support/admission.ts';
import { admit } from './admit.ts';
import { Replicas } from './replicas.ts';

const catalogs = catalogsOf();

function replica(suffix) {
  const name = `kube-api-access-${suffix}`;
  const container = { env: [{ name: 'A', value: 'a' }], volumeMounts: [{ name, mountPath: '/var/run/secrets' }] };
  const pod = podWith('jdk', container, { volumes: [{ name, projected: {} }], nodeSelector: { pool: 'cpu' } });
  return { ...pod, metadata: { ...pod.metadata, generateName: 'app-', labels: { app: 'a' } } };
}

function setUp(first = replica('aaaaa'), bytes = 1000) {
  const registry = { answer: { value: new Map([['PATH', '/bin']]) } };
  const settings = { delivery: 'csi', driverName: 'd', onFallback: 'warn' };
  const admission = admit(first, 'team', catalogs.view(), { settings, lookups: { image: () => registry.answer } });
  const verdict = { admission, json: '' };
  const replicas = new Replicas();
  replicas.remember(catalogs, { namespace: 'team', object: first }, bytes, verdict);
  const recall = (object, namespace = 'team', set = catalogs) => replicas.recall(set, { namespace, object });
  return { registry, verdict, recall };
}

test("a verdict serves the next replica, whose token's volume has another name", () => {
  const { recall, verdict } = setUp();
  expect(recall(replica('bbbbb'))).toBe(verdict);
});

test('it serves no other namespace or catalogs, and not once the image has changed', () => {
  const { recall, registry } = setUp();
  const pod = replica('bbbbb');
  expect([recall(pod, 'other'), recall(pod, 'team', catalogsOf())]).toEqual([undefined, undefined]);
  registry.answer = { value: new Map([['PATH', '/moved']]) };
  expect(recall(pod)).toBeUndefined();
});

test('it serves no pod with any field changed, added or removed', () => {
  const { recall } = setUp();
  const holders = (value) => (typeof value === 'object' ? [value, ...Object.values(value).flatMap(holders)] : []);
  const change = fc.constantFrom(undefined, null, 'other', 'kube-api-access-aaaaa', 7, [7], { a: 1 });
  fc.assert(
    fc.property(fc.nat(), fc.nat(), change, (which, where, value) => {
      const pod = replica('bbbbb');
      const all = [pod.spec, pod.metadata.labels, pod.metadata.annotations].flatMap(holders);
      const holder = all[which % all.length];
      const keys = [...Object.keys(holder), Array.isArray(holder) ? holder.length : 'added'];
      holder[keys[where % keys.length]] = value;
      const sent = JSON.parse(JSON.stringify(pod));
      fc.pre(JSON.stringify(sent) !== JSON.stringify(replica('bbbbb')));
      expect(recall(sent)).toBeUndefined();
    }),
    { numRuns: 1000 },
  );
});

test('nothing is kept of a pod that is large, of unknown size, or warned of', () => {
  const warned = replica('aaaaa');
  warned.spec.containers[0].volumeMounts[0].mountPath = '/opt/katalogos/jdk/17/inside';
  expect(setUp(warned).recall(warned)).toBeUndefined();
  for (const bytes of [100_000, Number.NaN]) expect(setUp(undefined, bytes).recall(replica('aaaaa'))).toBeUndefined();
});
