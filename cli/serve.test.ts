import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { leasePath } from '../manager/leader-election.ts';
import { Lifecycle } from '../runtime/lifecycle.ts';
import { startKatalogos } from '../test/support/command.ts';
import { eventually } from '../test/support/eventually.ts';
import { startKubeApi } from '../test/support/kube-api.ts';
import { scratch } from '../test/support/scratch.ts';
import { testTelemetry } from '../test/support/telemetry.ts';

test('a server is alive at once, ready after its first sync, and cleans up on SIGTERM', async () => {
  const kube = await startKubeApi();
  const allow = kube.fault({ match: 'softwarecatalogs', status: 503 });
  const kubeconfig = join(scratch({ config: kube.kubeconfig({}, 'katalogos') }), 'config');
  const { child, output, exited } = startKatalogos([
    'manager',
    '--kubeconfig',
    kubeconfig,
    '--metrics-address',
    '127.0.0.1:0',
  ]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const [, address] = await eventually(() => /"address":"(.*?)"/.exec(output.stderr) ?? false);
  const get = async (path) => {
    const response = await fetch(address + path);
    return `${response.status} ${await response.text()}`;
  };

  expect(await get('/healthz')).toBe('200 ok\n');
  await eventually(async () => expect(await get('/readyz')).toBe('503 waiting for catalogs\n'));
  allow();
  await eventually(async () => expect(await get('/readyz')).toBe('200 ok\n'));
  await eventually(async () => expect(await get('/metrics')).toMatch(/^process_cpu.*^katalogos_manager_leader 1$/ms));

  child.kill('SIGTERM');
  const { code, stdout, stderr } = await exited;
  expect([code, stdout]).toEqual([0, '']);
  expect(JSON.parse(stderr.trim().split('\n').at(-1))).toMatchObject({ level: 'info', msg: 'no longer the leader' });
  expect(kube.get(leasePath({ namespace: 'katalogos', name: 'katalogos-manager' })).spec.holderIdentity).toBe('');
});

test('a stopping server is not ready, and closes its parts in reverse order even past one that fails', async () => {
  const lifecycle = new Lifecycle(testTelemetry().log);
  const closed = [];
  lifecycle.onClose(() => closed.push('store'));
  lifecycle.onClose(() => Promise.reject(new Error('stuck')));
  lifecycle.onClose(async () => closed.push(`listener, waiting for ${lifecycle.waitingFor()}`));
  expect(lifecycle.waitingFor()).toEqual([]);
  expect(await lifecycle.close()).toBe(false);
  expect(closed).toEqual(['listener, waiting for shutdown', 'store']);
});
