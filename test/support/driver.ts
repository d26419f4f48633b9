import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { CatalogSet } from '../../catalog/catalog-set.ts';
import { DEFAULT_DRIVER_NAME } from '../../catalog/names.ts';
import { startDriver } from '../../driver/driver.ts';
import { CatalogFeed } from '../../runtime/catalog-source.ts';
import { catalog } from './catalogs.ts';
import { Kubelet } from './kubelet.ts';
import { testTelemetry } from './telemetry.ts';

/** A catalog that pulls on demand, with one tool for each image: tool0, tool1 and so on. */
export const catalogOf = (images, options) =>
  catalog(
    images.map((image, index) => ({ name: `tool${index}`, version: '1', image })),
    { pull: 'OnDemand', ...options },
  );

export const readIn = ({ targetPath }, file) => readFileSync(join(targetPath, file), 'utf8');

/**
 * A node with the real driver in this process, which goes when the calling test ends. `catalogs` left out means that
 * they have not synced; other `options` go to `startDriver`. `prepare(kubelet)` runs before the driver starts.
 */
export async function startNode({ catalogs, prepare, ...options } = {}) {
  const kubelet = new Kubelet();
  const node = {
    kubelet,
    feed: new CatalogFeed(catalogs && new CatalogSet(catalogs)),
    setCatalogs: (...next) => node.feed.publish(new CatalogSet(next)),
    async stop() {
      kubelet.disconnect();
      await node.driver?.close();
    },
    /** Also replaces `lines` and `metric`, which are those of `testTelemetry`. */
    async restart(changes) {
      await node.stop();
      const { log, metrics, lines, metric } = testTelemetry();
      const driver = await startDriver({
        name: DEFAULT_DRIVER_NAME,
        nodeId: 'node-1',
        socket: kubelet.socket,
        kubeletFolder: kubelet.folder,
        stateFolder: kubelet.stateFolder,
        catalogs: node.feed,
        registries: {},
        retention: { keepUnusedMs: 3_600_000, budgetBytes: Infinity },
        writable: { medium: 'memory', limitBytes: 16 * 2 ** 20 },
        log,
        metrics,
        ...options,
        ...changes,
      });
      return Object.assign(node, { driver, lines, metric });
    },
  };
  onTestFinished(async () => {
    await node.stop();
    await kubelet.destroy();
  });
  await prepare?.(kubelet);
  return node.restart();
}
