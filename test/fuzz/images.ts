import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { digestOf, isDigest } from '../../oci/digest.ts';
import { ImageError } from '../../oci/errors.ts';
import { resolveImage } from '../../oci/image.ts';
import { OCI_CONFIG, OCI_INDEX, OCI_MANIFEST } from '../../oci/manifest.ts';
import { formatReference, parseReference } from '../../oci/reference.ts';
import { damagedJson, damagedText, unlessRefused } from './damage.ts';

const [CONFIG, MANIFEST, INDEX, LAYER] = ['config', 'manifest', 'index', 'layer'].map((name) => digestOf(name));

export const references = {
  input: damagedText(
    fc
      .tuple(
        fc.constantFrom('', 'docker.io/', 'localhost/', 'Registry.example.com:5000/', '[::1]:5000/', 'oci:', 'oci:/'),
        fc.constantFrom('jdk', 'library/jdk', 'a/b__c/d--e.f'),
        fc.constantFrom('', ':17', ':v1.2_x'),
        fc.constantFrom('', `@${LAYER}`),
      )
      .map((parts) => parts.join('')),
  ),
  async check(text) {
    const reference = await unlessRefused(() => parseReference(text));
    if (!reference) return false;
    assert.deepEqual(parseReference(formatReference(reference)), reference);
    if (reference.kind === 'layout') return true;
    // No part of a reference can change the shape of the URL that it is put into.
    const path = `/v2/${reference.repository}/manifests/${reference.digest ?? reference.tag ?? 'latest'}`;
    const url = new URL(`https://${reference.registry}${path}`);
    assert.deepEqual([url.pathname, url.username, url.search, url.hash], [path, '', '', '']);
    return true;
  },
};

const platform = { os: 'linux', architecture: 'arm', variant: 'v7' };
const descriptor = (mediaType, digest, more = {}) => ({ mediaType, digest, size: 100, ...more });
const indexOf = (nested) => ({
  schemaVersion: 2,
  mediaType: OCI_INDEX,
  manifests: [descriptor(OCI_MANIFEST, MANIFEST, { platform, annotations: { a: 'b' } }), ...nested],
});

export const manifests = {
  input: fc.record({
    top: fc.constantFrom(INDEX, MANIFEST),
    [INDEX]: damagedJson(fc.constantFrom(indexOf([]), indexOf([descriptor(OCI_INDEX, INDEX)]))),
    [MANIFEST]: damagedJson(
      fc.constant({
        schemaVersion: 2,
        mediaType: OCI_MANIFEST,
        config: descriptor(OCI_CONFIG, CONFIG),
        layers: [descriptor('application/vnd.oci.image.layer.v1.tar', LAYER)],
      }),
    ),
    [CONFIG]: damagedJson(fc.constant({ ...platform, config: { Env: ['PATH=/bin'] }, rootfs: { diff_ids: [LAYER] } })),
  }),
  async check(documents) {
    // This source checks no digests, so that damaged documents reach the parsers.
    const read = (digest) => {
      assert.ok(isDigest(digest));
      if (!Object.hasOwn(documents, digest)) throw new ImageError('not-found', 'no such blob');
      return Buffer.from(JSON.stringify(documents[digest]));
    };
    const source = {
      reference: parseReference('jdk'),
      manifest: async (digest = documents.top) => ({ digest, bytes: read(digest) }),
      blob: ({ digest }) => Readable.from([read(digest)]),
    };
    const image = await unlessRefused(async () => (await resolveImage(source)).select('linux/arm/v7'));
    if (!image) return false;
    for (const { digest, size } of image.layers) assert.ok(isDigest(digest) && Number.isSafeInteger(size) && size >= 0);
    assert.ok(image.diffIds.every(isDigest) && [0, image.layers.length].includes(image.diffIds.length));
    assert.ok(image.env.every((entry) => typeof entry === 'string'));
    return true;
  },
};
