import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { ImageClient } from '../../oci/client.ts';
import { resolveImage } from '../../oci/image.ts';
import { putImage } from './images.ts';
import { startRegistry } from './registry.ts';

/** Closes a server or client when the calling test ends. */
export function closing(resource) {
  onTestFinished(() => resource.close());
  return resource;
}

export const newClient = (settings) => closing(new ImageClient(settings));

/** A registry for the calling test that holds `team/tool:1`, with one layer of `bytes`, and a client for it. */
export async function registryWithImage(options = {}, bytes = Buffer.from('0123456789'.repeat(100))) {
  const registry = closing(await startRegistry(options));
  const layers = [{ mediaType: 'application/vnd.oci.image.layer.v1.tar', bytes }];
  const image = await putImage(registry, 'team/tool:1', { layers });
  return { registry, ...image, layer: image.layers[0], bytes, client: newClient(registry.settings) };
}

/** The bytes of all layers, as a pull would read them. */
export async function pull(client, reference, access) {
  const source = await client.source(reference, access);
  const { layers } = await (await resolveImage(source)).select();
  return Buffer.concat(await Promise.all(layers.map((layer) => buffer(source.blob(layer)))));
}

/** The error of a promise that must reject. */
export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('It succeeded, and should have failed.')),
    (error) => error,
  );
