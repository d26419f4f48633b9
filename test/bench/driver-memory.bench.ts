// The driver's resident memory while it watches a real API server, connected the way that a pod is.
import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SERVICE_ACCOUNT_FOLDER } from '../../runtime/kube-connection.ts';
import { API_SERVER, REGISTRY } from '../cluster/harness/addresses.ts';
import { serveCatalog } from '../cluster/harness/catalogs.ts';
import { startCluster } from '../cluster/harness/start.ts';
import { KATALOGOS } from '../support/command.ts';
import { eventually } from '../support/eventually.ts';
import { Kubelet } from '../support/kubelet.ts';
import { median } from './harness.ts';

const OPERATIONS = 100_000;
const PODS = 50;
// Long enough for V8 to notice that the process is idle.
const SETTLE_MS = 30_000;

export default async function () {
  const cluster = await startCluster({ node: false });
  const kubelet = new Kubelet();
  const servers = [];
  try {
    const registry = ['--insecure-registry', REGISTRY];
    servers.push(cluster.node.start(process.execPath, [KATALOGOS, 'manager', ...registry]));
    const image = await cluster.registry.build('tool:1', { files: { 'bin/tool': '#!/bin/sh\n' } });
    const tools = Array.from({ length: 50 }, (_, index) => ({ name: `tool${index}`, version: '1', image }));
    await serveCatalog(cluster, { tools });

    const driver = startAsPod(cluster, kubelet, [...kubelet.flags, '--metrics-address', '127.0.0.1:0', ...registry]);
    servers.push(driver);
    const resident = () => /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${driver.child.pid}/status`, 'utf8'))[1] / 1024;
    await eventually(() => assert.match(driver.output.stderr, /"listening"/));
    await kubelet.register();
    await kubelet.mount({ image });
    await sleep(SETTLE_MS);
    const idle = resident();

    const volumes = Array.from({ length: PODS }, () => kubelet.volume({ image }));
    const samples = [];
    for (let done = 0; done < OPERATIONS; done += 2 * PODS) {
      // New ids each time, so that whatever is kept for each one shows.
      const renamed = volumes.map((volume) => ({
        ...volume,
        volumeId: `${volume.volumeId}-${done}`,
        targetPath: `${volume.targetPath}-${done}`,
      }));
      await Promise.all(renamed.map(async (volume) => kubelet.unpublish(await kubelet.publish(volume))));
      samples.push(resident());
      driver.output.stderr = '';
    }
    const fifth = (index) => median(samples.slice((index * samples.length) / 5, ((index + 1) * samples.length) / 5));
    await sleep(SETTLE_MS);

    const count = (operations) => operations.toLocaleString('en-US');
    const limit = { unit: 'MiB', target: { atMost: 110 } };
    return [
      { work: 'Driver memory, idle', ours: idle, ...limit },
      { work: `Driver memory, idle after ${count(OPERATIONS)} operations`, ours: resident(), ...limit },
      {
        work: `Driver memory in the last fifth of ${count(OPERATIONS)} operations`,
        baseline: 'In the second fifth',
        unit: 'MiB',
        ours: fifth(4),
        theirs: fifth(1),
        target: { atMost: 1.1 },
      },
    ];
  } finally {
    for (const { child } of servers) child.kill();
    await Promise.all(servers.map(({ exited }) => exited));
    await kubelet.destroy();
    await cluster.close();
  }
}

/** With a service account's files in place of a kubeconfig, on a /run of its own. */
function startAsPod(cluster, kubelet, flags) {
  const account = join(kubelet.node, 'account');
  mkdirSync(account);
  copyFileSync(join(cluster.node.folder, 'api.crt'), join(account, 'ca.crt'));
  writeFileSync(join(account, 'token'), JSON.parse(readFileSync(cluster.kubeconfig, 'utf8')).users[0].user.token);
  writeFileSync(join(account, 'namespace'), 'default');
  const { hostname, port } = new URL(API_SERVER);
  const env = { KUBECONFIG: '', HOME: account, KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port };
  const script = `mount -t tmpfs run /run; mkdir -p ${SERVICE_ACCOUNT_FOLDER}; cp "$HOME"/* ${SERVICE_ACCOUNT_FOLDER}; exec "$@"`;
  const command = [process.execPath, KATALOGOS, 'driver', ...flags];
  return cluster.node.start('unshare', ['--mount', 'sh', '-ec', script, 'sh', ...command], { env });
}
