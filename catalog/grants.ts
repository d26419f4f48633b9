import { digestOf, type Entry, pinnedImage } from './entry.ts';
import type { Catalog } from './schema.ts';

/** Permission to mount an image. */
export interface Grant {
  /** What to pull: by digest where there is a pin. */
  image: string;
  catalog: Catalog;
  /** Absent for an image that the catalog no longer lists but pinned recently. */
  entry?: Entry;
}

/** One key for `repository@digest` and `repository:tag@digest`. */
export function grantKey(image: string): string {
  const digest = digestOf(image);
  return digest ? pinnedImage(image, digest) : image;
}

/** Every way that a volume may name an image of these catalogs. Current pins go before earlier ones. */
export function grantsOf(catalogs: readonly Catalog[], entries: readonly Entry[]): Map<string, Grant> {
  const grants = new Map<string, Grant>();
  const add = (written: string, grant: Grant) => {
    for (const key of [grantKey(written), grantKey(grant.image)]) if (!grants.has(key)) grants.set(key, grant);
  };
  for (const entry of entries) {
    const { tool, image, catalog, problem } = entry;
    if (tool.image && image && !problem) add(tool.image, { image, catalog, entry });
  }
  for (const catalog of catalogs) {
    // Right after an edit, the pins that are about to become recent are still under `tools`.
    for (const { image, digest } of [...(catalog.status?.tools ?? []), ...(catalog.status?.recent ?? [])]) {
      if (image && digest) add(image, { image: pinnedImage(image, digest), catalog });
    }
  }
  return grants;
}
