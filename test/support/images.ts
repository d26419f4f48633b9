import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import tar from 'tar-stream';
import { ImageClient } from '../../oci/client.ts';
import { digestOf } from '../../oci/digest.ts';
import { hostPlatform, parsePlatform } from '../../oci/platform.ts';
import { pushImage, pushIndex } from '../../oci/push.ts';
import { formatReference, parseReference, repositoryName } from '../../oci/reference.ts';

const TAR = 'application/vnd.oci.image.layer.v1.tar';

/**
 * Builds an image into a registry of registry.ts or real-registry.ts, or into a layout:
 *
 *   putImage(registry, 'tools/jdk:17', { files: { 'bin/java': '#!/bin/sh\n', 'bin/j': { symlink: 'java' } } })
 *   putImage(`oci:${folder}`, 'jdk-17', { layers: [{ a: '1' }, { '.wh.a': '' }], env: ['PATH=/opt/bin'] })
 *
 * A layer is files (see `tarOf`), a Buffer of tar, or `{ mediaType, bytes, diffId? }` to be stored as it is.
 * `platform` is that of a lone manifest; `platforms` makes an index, from a list of names or from an object that maps
 * each name to its own part of the description. Gives `{ reference, pinned, digest, layers }`.
 */
export async function putImage(target, name, description = {}) {
  const reference = parseReference(typeof target === 'string' ? `${target}:${name}` : `${target.host}/${name}`);
  const client = new ImageClient(target.settings);
  const sink =
    target.sink?.(reference.repository) ?? (await client.sink(reference, { credentials: target.credentials }));
  const { tag = 'latest' } = reference;
  const { platforms } = description;
  const parts = Array.isArray(platforms) ? platforms.map((each) => [each]) : Object.entries(platforms ?? {});
  const descriptions = platforms
    ? parts.map(([platform, own]) => ({ ...description, ...own, platform }))
    : [description];

  const images = await Promise.all(descriptions.map(imageOf));
  const manifests = await Promise.all(images.map((image) => pushImage(sink, image, platforms ? {} : { tag })));
  const { digest } = platforms ? await pushIndex(sink, manifests, tag) : manifests[0];
  await client.close();
  const pinned = `${repositoryName(reference)}@${digest}`;
  return { reference: formatReference(reference), pinned, digest, layers: images[0].layers };
}

/** What `pushImage` takes. Each layer also has its `bytes`. */
export async function imageOf({ files = {}, layers = [files], env, config, platform = hostPlatform() } = {}) {
  const built = await Promise.all(layers.map(layerOf));
  const rootfs = { type: 'layers', diff_ids: built.map(({ diffId }) => diffId) };
  return {
    config: { ...parsePlatform(platform), config: { Env: env, ...config }, rootfs },
    layers: built.map(({ mediaType, bytes }) => blobOf(bytes, mediaType)),
  };
}

export function blobOf(bytes, mediaType = TAR) {
  return { mediaType, digest: digestOf(bytes), size: bytes.length, bytes, open: () => Readable.from([bytes]) };
}

/**
 * `files` maps paths to text, a Buffer, `{ symlink }`, `{ hardlink }`, or `{ content, ...tar-stream header }`.
 * A path that ends in "/" is a folder, and text that starts with `#!` is executable.
 */
export function tarOf(files) {
  const pack = tar.pack();
  for (const [name, value] of Object.entries(files)) {
    const entry = typeof value === 'string' || Buffer.isBuffer(value) ? { content: value } : value;
    const { content = '', symlink, hardlink, ...header } = entry;
    const type = symlink ? 'symlink' : hardlink ? 'link' : name.endsWith('/') ? 'directory' : 'file';
    const mode = type === 'directory' || String(content.slice(0, 2)) === '#!' ? 0o755 : 0o644;
    pack.entry({ name, type, mode, linkname: symlink ?? hardlink, mtime: new Date('2020-01-01'), ...header }, content);
  }
  pack.finalize();
  return buffer(pack);
}

async function layerOf(layer) {
  if (layer.mediaType && layer.bytes) return { diffId: digestOf(layer.bytes), ...layer };
  const plain = Buffer.isBuffer(layer) ? layer : await tarOf(layer);
  return { mediaType: `${TAR}+gzip`, bytes: gzipSync(plain, { level: 1 }), diffId: digestOf(plain) };
}
