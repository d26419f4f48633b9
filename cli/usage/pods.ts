import { apiPath, hasStatus } from '../../runtime/kube-api.ts';
import type { Pod } from '../../webhook/pod.ts';
import { type ClusterOptions, connectCluster } from '../cluster-options.ts';
import { readManifest } from '../inject/manifest.ts';

type ListedPod = Pod & { status?: { phase?: string } };

const ENDED = ['Succeeded', 'Failed'];

/** Pods that have not ended, from a file or the cluster: of every namespace, unless one is named. */
export async function* livePods(options: ClusterOptions & { filename?: string }): AsyncIterable<Pod> {
  const { namespace, filename } = options;
  if (filename) {
    const objects = (await readManifest(filename)).documents.flatMap((document) => document.objects);
    for (const { object } of objects.filter((each) => each.object.kind === 'Pod')) {
      const { metadata, spec, status } = object as Partial<ListedPod>;
      const isInScope = !namespace || metadata?.namespace === namespace;
      if (spec && isInScope && !ENDED.includes(status?.phase ?? '')) yield { metadata, spec };
    }
    return;
  }
  const { api } = await connectCluster(options);
  const fieldSelector = ENDED.map((phase) => `status.phase!=${phase}`).join();
  try {
    yield* api.items<Pod>(apiPath('v1', 'pods', { namespace }), { query: { fieldSelector } });
  } catch (error) {
    throw hasStatus(error, 403) && !namespace ? new Error(`${error.message}; name a namespace with -n`) : error;
  }
}
