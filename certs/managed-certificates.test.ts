import { once } from 'node:events';
import tls from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../test/support/eventually.ts';
import { startKubeApi } from '../test/support/kube-api.ts';
import { testTelemetry } from '../test/support/telemetry.ts';
import { issue } from './issue.ts';
import { manageCertificates } from './managed-certificates.ts';
import { encodeCertificates } from './secret-format.ts';

const HOST = 'webhook.katalogos.svc';
const SECRET = '/api/v1/namespaces/katalogos/secrets/tls';
const PLURALS = ['mutatingwebhookconfigurations', 'validatingwebhookconfigurations'];
const [MUTATING, VALIDATING] = PLURALS.map((plural) => `/apis/admissionregistration.k8s.io/v1/${plural}/katalogos`);
const rendered = () => ({ webhooks: [{ clientConfig: {} }, { clientConfig: {} }] });

/** A Secret whose day-long certificate was issued `hours` ago. */
async function aged(hours) {
  return { data: encodeCertificates({ current: await issue([HOST], 86_400_000, Date.now() - hours * 3_600_000) }) };
}

async function setUp(secret = {}) {
  const kube = await startKubeApi();
  if (secret) kube.put(SECRET, secret);
  for (const path of [MUTATING, VALIDATING]) kube.put(path, rendered());
  const telemetry = testTelemetry();
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const replica = (lifetimeMs = 86_400_000) =>
    manageCertificates({
      ...telemetry,
      api: kube.api,
      secret: { namespace: 'katalogos', name: 'tls' },
      configurations: PLURALS.map((plural) => ({ plural, name: 'katalogos' })),
      hosts: [HOST],
      lifetimeMs,
      signal: stop.signal,
    });
  const bundle = (path = MUTATING) => atob(kube.get(path).webhooks[1].clientConfig.caBundle ?? '');
  const logs = (message) => eventually(() => telemetry.lines.some(({ err }) => message.test(err?.message)));
  return { kube, replica, bundle, logs, stop };
}

/** Resolves if a client that trusts `ca` accepts a server with `pair`. */
async function handshake(pair, ca) {
  const server = tls.createServer(pair, (socket) => socket.end()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = tls.connect({ host: '127.0.0.1', port: server.address().port, servername: HOST, ca });
  return once(client, 'secureConnect')
    .then(() => client.authorized)
    .finally(() => client.destroy() && server.close());
}

test.each([
  ['an empty Secret', {}],
  ['no Secret', null],
  ['an expired certificate', await aged(25)],
  ['a damaged Secret', { data: { format: btoa('1'), 'tls.crt': btoa('rubbish') } }],
])('replicas that start together on %s serve one trusted certificate', async (_name, secret) => {
  const { replica, bundle } = await setUp(secret);
  const sources = await Promise.all([replica(), replica(), replica()]);
  expect(new Set(sources.map((source) => source.current().cert)).size).toBe(1);
  expect(await handshake(sources[0].current(), bundle())).toBe(true);
  expect(bundle(VALIDATING)).toBe(bundle());
});

test('a caBundle that was wiped, or a configuration that was made again, is put right', async () => {
  const { kube, replica, bundle } = await setUp();
  await replica();
  const trusted = bundle();
  kube.put(MUTATING, rendered());
  kube.remove(VALIDATING);
  await eventually(() => bundle() === trusted);
  kube.put(VALIDATING, rendered());
  await eventually(() => bundle(VALIDATING) === trusted);
  expect(kube.count('PUT')).toBe(1);
});

test('through a rotation, both certificates are trusted at the moment each replica changes over', async () => {
  const { replica, bundle } = await setUp(await aged(1));
  const sources = await Promise.all([replica(), replica()]);
  const first = sources[0].current();
  const changes = sources.map(
    (source) => new Promise((resolve) => source.subscribe((pair) => resolve([pair, bundle()]))),
  );
  await replica(15_000);
  for (const [pair, trusted] of await Promise.all(changes)) {
    expect(pair.cert).not.toBe(first.cert);
    expect([await handshake(first, trusted), await handshake(pair, trusted)]).toEqual([true, true]);
  }
});

test('while a caBundle cannot be written, old and new replicas serve the old certificate', async () => {
  const { kube, replica } = await setUp(await aged(1));
  const { cert } = (await replica()).current();
  kube.fault({ match: 'PATCH .*validating', status: 403, message: 'patch is forbidden' });
  const hasty = await replica(2000);
  await eventually(() => kube.count('PATCH .*validating') > 6);
  expect(kube.get(SECRET).data).toHaveProperty(['next-tls.crt']);
  expect([hasty.current().cert, atob(kube.get(SECRET).data['tls.crt'])]).toEqual([cert, cert]);
});

test('a Secret emptied under a running replica is restored, and a rotation begins', async () => {
  const { kube, replica, bundle } = await setUp();
  const source = await replica();
  const served = source.current();
  kube.put(SECRET, {});
  await eventually(() => expect(bundle()).toContain(atob(kube.get(SECRET).data['next-ca.crt'])));
  expect(atob(kube.get(SECRET).data['tls.crt'])).toBe(served.cert);
  expect(await handshake(source.current(), bundle())).toBe(true);
});

test.each([
  ["somebody else's data", { data: { 'tls.crt': btoa('theirs') } }, /did not write/],
  ['a newer format', { data: { format: btoa('2') } }, /format 2, from a newer Katalogos/],
])('a Secret with %s is left alone', async (_name, secret, message) => {
  const { kube, replica, logs, stop } = await setUp(secret);
  const starting = replica();
  await logs(message);
  stop.abort();
  await expect(starting).rejects.toThrow(/abort/);
  expect(kube.count('PUT|POST|PATCH')).toBe(0);
});

test('a missing Secret that may not be created is explained, and used once it is back', async () => {
  const { kube, replica, logs, bundle } = await setUp(null);
  kube.fault({ match: 'POST', status: 403 });
  const starting = replica();
  await logs(/kubectl create secret generic tls -n katalogos/);
  kube.put(SECRET, {});
  expect(await handshake((await starting).current(), bundle())).toBe(true);
});
