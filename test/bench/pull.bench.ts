// Cold pulls from docker-registry on loopback. Each contender starts with an empty store and a running daemon, and is
// timed until its files are verified and on disk: for the driver, until a publish has returned.
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { resource } from '../support/catalogs.ts';
import { start, succeed } from '../support/command.ts';
import { eventually } from '../support/eventually.ts';
import { goTool } from '../support/go-tools.ts';
import { Kubelet } from '../support/kubelet.ts';
import { startRealRegistry } from '../support/real-registry.ts';
import { alternate, median, timed } from './harness.ts';
import { pushJdk, pushSmallFiles, SMALL_FILES } from './pull-images.ts';

export default async function () {
  const [containerd, ctr] = [await goTool('containerd', { optimised: true }), await goTool('ctr', { optimised: true })];
  const registry = await startRealRegistry();
  // Nothing is deleted until the end, because ext4 is slow to make files where it has just freed inodes.
  const work = mkdtempSync(join(tmpdir(), 'katalogos-'));
  const kubelets = [];
  const emptyFolder = () => mkdtempSync(join(work, 'run-'));

  async function withDriver(image, use) {
    const catalog = join(emptyFolder(), 'catalog.json');
    writeFileSync(catalog, JSON.stringify(resource([{ name: 'tool', version: '1', image }], { pull: 'OnDemand' })));
    const kubelet = new Kubelet();
    kubelets.push(kubelet);
    const driver = await kubelet.spawnDriver(['-c', catalog, '--metrics-address', '127.0.0.1:0', ...registry.flags]);
    return whileRunning(driver, async () => {
      await kubelet.call('Probe');
      return use(() => kubelet.mount({ image }), driver.child.pid);
    });
  }

  async function withContainerd(image) {
    const folder = emptyFolder();
    const [socket, config] = [join(folder, 'socket'), join(folder, 'config.toml')];
    writeFileSync(config, CONTAINERD_CONFIG);
    const places = ['--root', join(folder, 'root'), '--state', join(folder, 'state'), '--address', socket];
    return whileRunning(start(containerd, ['--config', config, ...places]), async () => {
      await eventually(() => existsSync(socket) && succeed(ctr, ['--address', socket, 'version']));
      return timedUntilDurable(folder, ctr, ['--address', socket, 'images', 'pull', '--plain-http', image]);
    });
  }

  async function withBuildah(image) {
    const folder = emptyFolder();
    const storage = ['--root', join(folder, 'root'), '--runroot', join(folder, 'run'), '--storage-driver', 'overlay'];
    const args = [
      ...storage,
      '--storage-opt',
      'overlay.skip_mount_home=true',
      'pull',
      '-q',
      '--tls-verify=false',
      image,
    ];
    const env = { REGISTRY_AUTH_FILE: registry.authFile, DOCKER_CONFIG: undefined, TMPDIR: folder };
    return timedUntilDurable(folder, 'buildah', args, { env });
  }

  async function rowsFor({ image }, what, speedUp, rounds) {
    const contenders = {
      ours: () => withDriver(image, timed),
      'ctr images pull': () => withContainerd(image),
      'buildah pull': () => withBuildah(image),
    };
    const { ours, ...baselines } = await alternate(contenders, { rounds, warmUp: 0 });
    const row = { work: `Cold pull of ${what}`, unit: 'ms', ours: median(ours) };
    const [better, worse] = Object.entries(baselines)
      .map(([baseline, each]) => ({ ...row, baseline, theirs: median(each) }))
      .sort((a, b) => a.theirs - b.theirs);
    const memory = { work: `Peak memory of the driver and its pull: ${what}`, unit: 'MiB', target: { atMost: 200 } };
    return [
      { ...better, target: { atMost: 1 / speedUp } },
      worse,
      { ...memory, ours: await withDriver(image, peakMemory) },
    ];
  }

  try {
    const [jdk, small] = [await pushJdk(registry), await pushSmallFiles(registry)];
    return [
      ...(await rowsFor(jdk, `a ${jdk.megabytes} MB JDK`, 2, 7)),
      ...(await rowsFor(small, `${SMALL_FILES.toLocaleString('en-US')} small files`, 1.5, 3)),
    ];
  } finally {
    await registry.close();
    await Promise.all([...kubelets.map((kubelet) => kubelet.destroy()), rm(work, { recursive: true, force: true })]);
  }
}

/** Leaves out the plugins that would reach beyond the temporary folder. */
const CONTAINERD_CONFIG = `version = 3
imports = []
disabled_plugins = [
  "io.containerd.grpc.v1.cri", "io.containerd.cri.v1.images", "io.containerd.cri.v1.runtime",
  "io.containerd.nri.v1.nri", "io.containerd.internal.v1.opt",
]`;

/** Starts `work` with nothing left for the disk to do, and stops the daemon after it. */
async function whileRunning({ child, exited }, work) {
  try {
    await succeed('sync', ['-f', tmpdir()]);
    return await work();
  } finally {
    child.kill();
    await exited;
  }
}

/** Neither baseline flushes what it unpacks, so it gets the one syncfs that the driver makes. */
const timedUntilDurable = (folder, program, args, options) =>
  timed(async () => {
    await succeed(program, args, options);
    await succeed('sync', ['-f', folder]);
  });

/** The high-water marks of both processes added up, which counts the pages of Node that they share twice. */
async function peakMemory(publish, pid) {
  const peaks = new Map();
  function sample() {
    for (const each of [pid, ...(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [])]) {
      try {
        const [, kibibytes] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${each}/status`, 'utf8'));
        peaks.set(each, kibibytes / 1024);
      } catch {
        // It has just ended, and its last sample stands.
      }
    }
  }
  const timer = setInterval(sample, 5);
  await publish().finally(() => clearInterval(timer));
  if (peaks.size < 2) throw new Error('The process that pulls was not seen.');
  return [...peaks.values()].reduce((sum, peak) => sum + peak);
}
