import { readFile } from 'node:fs/promises';
import type { RequestOptions } from 'node:https';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';

/** How to reach an API server. */
export interface KubeConnection {
  server: string;
  /** The pod's namespace, or the context's. */
  namespace: string;
  /** TLS settings and credentials. Asked for on each request, since tokens rotate. */
  requestOptions(): Promise<RequestOptions>;
}

export const SERVICE_ACCOUNT_FOLDER = '/var/run/secrets/kubernetes.io/serviceaccount';

/** A pod's connection. It avoids the Kubernetes client's KubeConfig, whose import loads every generated API. */
export async function serviceAccountConnection(
  host: string,
  port: string,
  folder = SERVICE_ACCOUNT_FOLDER,
): Promise<KubeConnection> {
  const read = async (name: string) => (await readFile(join(folder, name), 'utf8')).trim();
  return {
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    namespace: await read('namespace'),
    async requestOptions() {
      const [ca, token] = await Promise.all([read('ca.crt'), read('token')]);
      return { ca, headers: { authorization: `Bearer ${token}` } };
    },
  };
}

/** A connection from kubeconfig files, merged as kubectl does: the first file to define a name wins. */
export async function kubeconfigConnection(files: string[], contextName?: string): Promise<KubeConnection> {
  const { KubeConfig } = await import('@kubernetes/client-node/dist/config.js');
  const parts = files.map((file) => {
    const part = new KubeConfig();
    try {
      part.loadFromFile(file, { onInvalidEntry: 'filter' });
    } catch (error) {
      // A YAML error goes on to quote the file, which holds credentials.
      throw new Error(`cannot read the kubeconfig ${file}: ${(error as Error).message.split('\n')[0]}`);
    }
    return part;
  });
  const config = new KubeConfig();
  config.loadFromOptions({
    clusters: parts.flatMap((part) => part.clusters),
    contexts: parts.flatMap((part) => part.contexts),
    users: parts.flatMap((part) => part.users),
    currentContext: contextName ?? parts.find((part) => part.currentContext)?.currentContext ?? '',
  });

  const context = config.getContextObject(config.currentContext);
  if (!context) {
    const lack = config.currentContext ? `no context "${config.currentContext}"` : 'no current context';
    const names = config.contexts.map(({ name }) => name).join(', ') || 'none';
    throw new Error(`${files.join(', ')} has ${lack}; choose one with --context (it has: ${names})`);
  }
  const cluster = config.getCurrentCluster();
  if (!cluster) throw new Error(`the context "${context.name}" names a cluster that ${files.join(', ')} lacks`);

  return {
    server: cluster.server,
    namespace: context.namespace || 'default',
    async requestOptions() {
      const options: RequestOptions = {};
      await config.applyToHTTPSOptions(options);
      // The client makes an agent for each request. Only a proxy needs it; ours keeps connections open.
      if (!cluster.proxyUrl) delete options.agent;
      return options;
    },
  };
}
