// NodePublishVolume as a client in another process times it. The driver is the built command, logging and with metrics.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { resource } from '../support/catalogs.ts';
import { start, succeed } from '../support/command.ts';
import { eventually } from '../support/eventually.ts';
import { putImage } from '../support/images.ts';
import { Kubelet } from '../support/kubelet.ts';
import { startRealRegistry } from '../support/real-registry.ts';
import { alternate, median, percentile, timed } from './harness.ts';
import { pushJdk } from './pull-images.ts';

const BARE = 'A bare grpc-js handler that makes one bind mount';
const BATCH = 300;

export default async function () {
  const registry = await startRealRegistry();
  const [ours, bare] = [new Kubelet(), new Kubelet()];
  const source = join(bare.node, 'source');
  mkdirSync(source);
  const script = new URL('bare-driver.ts', import.meta.url).pathname;
  const baseline = start(process.execPath, ['--import', 'tsx', script, bare.socket, source]);
  const nodes = [ours, bare];
  try {
    const { pinned: image } = await putImage(registry, 'tool:1', { files: { 'bin/tool': '#!/bin/sh\n' } });
    const { image: jdk } = await pushJdk(registry);
    const catalog = join(ours.node, 'catalog.json');
    const tools = Object.entries({ tool: image, jdk }).map(([name, image]) => ({ name, version: '1', image }));
    writeFileSync(catalog, JSON.stringify(resource(tools, { pull: 'OnDemand' })));
    const flags = ['-c', catalog, '--metrics-address', '127.0.0.1:0', ...registry.flags];
    await ours.spawnDriver(flags);
    await eventually(() => baseline.output.stdout.includes('listening'));

    const volumesOn = (kubelet, count = BATCH) => Array.from({ length: count }, () => kubelet.volume({ image }));
    const unpublishAll = async (kubelet, volumes) => {
      for (const volume of volumes) await kubelet.unpublish(volume);
    };
    const eachTimed = async (kubelet, volumes, goOn = () => true) => {
      const times = [];
      for (const volume of volumes) if (goOn()) times.push(await timed(() => kubelet.publish(volume)));
      return times;
    };
    const batch = (kubelet, measure) => async () => {
      const volumes = volumesOn(kubelet);
      const result = await measure(kubelet, volumes);
      await unpublishAll(kubelet, volumes);
      return result;
    };
    const oneByOne = async (kubelet, volumes) => median(await eachTimed(kubelet, volumes));
    const atOnce = (kubelet, volumes) => timed(() => Promise.all(volumes.map((volume) => kubelet.publish(volume))));
    const versusBare = (measure, warmUp) =>
      alternate({ ours: batch(ours, measure), theirs: batch(bare, measure) }, { rounds: 9, warmUp });

    const among = (count) => async () => {
      const others = volumesOn(ours, count);
      await eachTimed(ours, others);
      const result = await batch(ours, oneByOne)();
      await unpublishAll(ours, others);
      return result;
    };

    /** Each round has a new node, which lacks the JDK. The same driver gives both figures. */
    const besideUnpacking = async () => {
      const kubelet = new Kubelet();
      nodes.push(kubelet);
      const { child, exited } = await kubelet.spawnDriver(flags);
      const [warmUp, idle, busy] = [2000, 2000, 6000].map((count) => volumesOn(kubelet, count));
      await eachTimed(kubelet, warmUp);
      await succeed('sync', ['-f', kubelet.node]);
      const theirs = percentile(await eachTimed(kubelet, idle), 0.99);
      let unpacking = true;
      const pulled = kubelet.mount({ image: jdk }).finally(() => {
        unpacking = false;
      });
      const [times] = await Promise.all([eachTimed(kubelet, busy, () => unpacking), pulled]);
      child.kill();
      await exited;
      await kubelet.dropMounts();
      return { ours: percentile(times, 0.99), theirs };
    };

    const row = (work, baseline, atMost, { ours, theirs }) => {
      return { work, baseline, unit: 'ms', ours: median(ours), theirs: median(theirs), target: { atMost } };
    };
    const rows = [
      row('Warm publish, median', BARE, 1.5, await versusBare(oneByOne, 5)),
      row(`${BATCH} publishes at once`, BARE, 2, await versusBare(atOnce, 2)),
      row(
        'Publish with 3,000 mounts',
        'With 300',
        1.2,
        await alternate({ ours: among(3000), theirs: among(300) }, { warmUp: 0 }),
      ),
    ];
    const { rounds } = await alternate({ rounds: besideUnpacking }, { warmUp: 0 });
    const tails = { ours: rounds.map((round) => round.ours), theirs: rounds.map((round) => round.theirs) };
    return [...rows, row('Publish p99 while a JDK unpacks', 'Idle p99', 3, tails)];
  } finally {
    baseline.child.kill();
    await baseline.exited;
    for (const kubelet of nodes) await kubelet.destroy();
    await registry.close();
  }
}
