import { LRUCache } from 'lru-cache';
import type { CatalogSet } from '../catalog/catalog-set.ts';
import type { Admission } from './admit.ts';
import { isObject } from './pod-shape.ts';
import type { AdmissionRequest } from './review.ts';
import { valueAt } from './workload.ts';

const MAX_WORKLOADS = 64;
const MAX_BYTES = 64 * 1024;
const MAX_DEPTH = 32;

/** An admission, and its part of the answering review. */
export interface Verdict {
  admission: Admission;
  json: string;
}

/**
 * The last verdict for each workload. Pods come fastest when a controller scales up, and then they are all alike.
 * A verdict is reused only for the same catalogs, spec, labels and annotations, and while its facts hold.
 */
export class Replicas {
  readonly #byCatalogs = new WeakMap<CatalogSet, LRUCache<string, { inputs: Inputs; verdict: Verdict }>>();

  recall(catalogs: CatalogSet, request: AdmissionRequest): Verdict | undefined {
    const last = this.#byCatalogs.get(catalogs)?.get(workloadOf(request));
    const isReplica = last && areAlike(last.inputs, inputsOf(request));
    return isReplica && last.verdict.admission.holds?.() ? last.verdict : undefined;
  }

  /** `bytes` is the size of the request, most of which this keeps alive. */
  remember(catalogs: CatalogSet, request: AdmissionRequest, bytes: number, verdict: Verdict): void {
    const { holds, patch, warnings } = verdict.admission;
    // A message may name the one volume in which replicas differ.
    if (!holds || patch.length === 0 || warnings.length > 0 || !(bytes + verdict.json.length <= MAX_BYTES)) return;
    let workloads = this.#byCatalogs.get(catalogs);
    if (!workloads) {
      workloads = new LRUCache({ max: MAX_WORKLOADS });
      this.#byCatalogs.set(catalogs, workloads);
    }
    workloads.set(workloadOf(request), { inputs: inputsOf(request), verdict });
  }
}

function workloadOf({ namespace, object }: AdmissionRequest): string {
  const name = valueAt(object, ['metadata', 'generateName']);
  return `${namespace}/${typeof name === 'string' ? name : ''}`;
}

type Inputs = ReturnType<typeof inputsOf>;

function inputsOf({ namespace, object }: AdmissionRequest) {
  const { metadata, spec } = isObject(object) ? object : {};
  const { labels, annotations } = isObject(metadata) ? metadata : {};
  const volumes = isObject(spec) && Array.isArray(spec.volumes) ? spec.volumes : [];
  // The API server gives each pod's service account token a volume with a random name.
  const token: unknown = volumes.find((volume) => volume?.name?.startsWith?.('kube-api-access-'))?.name;
  return { token, parts: [namespace, annotations, labels, spec] };
}

function areAlike(first: Inputs, second: Inputs): boolean {
  /** `field` is the one that holds the values, and `owner` the one that holds that. */
  function alike(a: unknown, b: unknown, field: string, owner: string, depth: number): boolean {
    if (typeof a !== 'object' || a === null) {
      if (field !== 'name' || (owner !== 'volumes' && owner !== 'volumeMounts')) return a === b;
      return a === first.token ? b === second.token : a === b && b !== second.token;
    }
    if (depth > MAX_DEPTH) return false;
    if (Array.isArray(a)) {
      if (!Array.isArray(b) || a.length !== b.length) return false;
      for (let at = 0; at < a.length; at++) if (!alike(a[at], b[at], field, owner, depth + 1)) return false;
      return true;
    }
    if (!isObject(a) || !isObject(b)) return false;
    let surplus = 0;
    for (const key in a) {
      if (!alike(a[key], b[key], key, field, depth + 1)) return false;
      surplus++;
    }
    for (const _ in b) surplus--;
    return surplus === 0;
  }
  return alike(first.parts, second.parts, '', '', 0);
}
