import { onTestFinished } from 'vitest';
import { catalogFromResource } from '../../catalog/parse.ts';
import { CatalogSet } from '../../catalog/set.ts';
import { decideOn, podWith } from './admission.ts';
import { startKatalogos } from './command.ts';
import { eventually } from './eventually.ts';
import { startKubeApi } from './kube-api.ts';
import { scratch } from './scratch.ts';

/** Runs `katalogos browse` until the calling test ends, and gives the address that it prints. */
export async function browse(args, { start = startKatalogos, ...options } = {}) {
  const { child, output, exited } = start(['browse', ...args], options);
  onTestFinished(() => child.kill() && exited);
  await eventually(() => output.stdout.endsWith('\n') || child.exitCode !== null);
  if (child.exitCode !== null) throw new Error(output.stderr);
  return output.stdout.trim();
}

/** The data in a page's HTML. */
export const listingIn = (page) => JSON.parse(/id="listing">(.*?)<\/script>/s.exec(page)[1]);

/** An API server with catalogs, and a pod for each `[namespace, tools]`. `flags` lead there, in the namespace `team`. */
export async function clusterWith(catalogs, pods = []) {
  const server = await startKubeApi();
  for (const catalog of catalogs) {
    const { name, namespace } = catalog.metadata;
    const scope = namespace ? `namespaces/${namespace}/` : 'cluster';
    server.put(`/apis/katalogos.io/v1alpha1/${scope}softwarecatalogs/${name}`, catalog);
  }
  const set = new CatalogSet(catalogs.map(catalogFromResource));
  for (const [i, [namespace, tools]] of pods.entries()) {
    server.put(`/api/v1/namespaces/${namespace}/pods/pod-${i}`, decideOn(podWith(tools), { catalogs: set }).pod);
  }
  const folder = scratch({ kubeconfig: server.kubeconfig({}, 'team') });
  return { server, flags: ['--kubeconfig', `${folder}/kubeconfig`] };
}
