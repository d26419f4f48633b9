import type { V1Secret } from '@kubernetes/client-node';
import { apiPath, hasStatus, type KubeApi } from './kube-api.ts';

/** A pull secret that is missing, not granted or of the wrong type. An API outage is not one of these. */
export class PullSecretError extends Error {}

/** The text of a Secret's Docker config, in the `{ "auths": … }` form. Nothing is cached, so rotation shows at once. */
export async function readPullSecret(
  api: KubeApi,
  namespace: string,
  name: string,
  signal?: AbortSignal,
): Promise<string> {
  const what = `the pull secret ${namespace}/${name}`;
  let secret: V1Secret;
  try {
    secret = await api.get(apiPath('v1', 'secrets', { namespace, name }), { signal });
  } catch (error) {
    if (hasStatus(error, 400, 404)) {
      throw new PullSecretError(`${what} does not exist; make it with "kubectl create secret docker-registry"`);
    }
    if (hasStatus(error, 403)) {
      throw new PullSecretError(`Katalogos may not read ${what}; grant "get" on it with a RoleBinding in ${namespace}`);
    }
    throw error;
  }
  const decode = (key: string) => Buffer.from(secret.data?.[key] ?? '', 'base64').toString();
  if (decode('.dockerconfigjson')) return decode('.dockerconfigjson');
  if (decode('.dockercfg')) return `{"auths":${decode('.dockercfg')}}`;
  throw new PullSecretError(`${what} has no .dockerconfigjson; its type must be kubernetes.io/dockerconfigjson`);
}
