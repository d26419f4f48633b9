import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { digestOf } from '../../oci/digest.ts';
import { resolveImage } from '../../oci/image.ts';
import { succeed } from '../support/command.ts';
import { putImage } from '../support/images.ts';
import { closing, newClient, pull } from '../support/pulling.ts';
import { startRealRegistry } from '../support/real-registry.ts';
import { listen } from '../support/registry.ts';
import { scratch } from '../support/scratch.ts';

let registry;
beforeAll(async () => {
  registry = await startRealRegistry({ auth: 'basic', tls: true });
  return registry.close;
});

const ourClient = () => newClient({ ...registry.settings, configFiles: [registry.authFile] });
const skopeo = (...args) => succeed('skopeo', ['--insecure-policy', ...args]);
const login = (side = '') => [`--${side}cert-dir`, registry.certDir, `--${side}authfile`, registry.authFile];

test.each(['oci', 'docker'])("buildah's %s image and index are pulled over TLS with a password", async (format) => {
  const folder = scratch({ 'hello.txt': 'hello from buildah' });
  const storage = ['--root', join(folder, 'root'), '--runroot', join(folder, 'run'), '--storage-driver', 'vfs'];
  const env = { DOCKER_CONFIG: '', REGISTRY_AUTH_FILE: registry.authFile };
  const buildah = async (...args) => (await succeed('buildah', [...storage, ...args], { env })).trim();
  const container = await buildah('from', 'scratch');
  await buildah('copy', container, join(folder, 'hello.txt'), '/');
  await buildah('config', '--env', 'GREETING=hello', container);
  await buildah('commit', '--format', format, '--manifest', 'list', container);
  const reference = `${registry.host}/buildah/${format}:1`;
  const listFormat = format === 'oci' ? 'oci' : 'v2s2';
  await buildah('manifest', 'push', '--all', '--format', listFormat, ...login(), 'list', `docker://${reference}`);

  const client = ourClient();
  const resolved = await resolveImage(await client.source(reference));
  expect(resolved.digest).toBe(digestOf(await skopeo('inspect', '--raw', ...login(), `docker://${reference}`)));
  const { env: imageEnv, layers, diffIds } = await resolved.select();
  const tar = gunzipSync(await pull(client, reference));
  expect(layers[0].mediaType).toContain(format);
  expect(imageEnv).toContain('GREETING=hello');
  expect(diffIds).toEqual([digestOf(tar)]);
  expect(tar.toString()).toContain('hello from buildah');
});

test('skopeo copies an index that we pushed into a layout that we read', async () => {
  const platforms = { 'linux/arm/v6': { env: ['CPU=v6'] }, 'linux/arm64': {}, 'linux/amd64': {} };
  const { reference, digest } = await putImage(registry, 'ours/tool:1', {
    files: { a: randomBytes(2 ** 22) },
    platforms,
  });
  const layout = `oci:${scratch()}:copy`;
  await skopeo('copy', '--all', ...login('src-'), `docker://${reference}`, layout);

  const resolved = await resolveImage(await ourClient().source(layout));
  expect(resolved).toMatchObject({ digest, platforms: Object.keys(platforms) });
  expect((await resolved.select('linux/arm/v7')).env).toEqual(['CPU=v6']);
});

test('skopeo pushes a layout that we wrote, and the registry then has its blobs', async () => {
  const { reference, digest, layers } = await putImage(`oci:${scratch()}`, 'tool', { files: { a: 'text' } });
  const name = `${registry.host}/skopeo/tool`;
  await skopeo('copy', ...login('dest-'), reference, `docker://${name}:1`);
  expect(await pull(ourClient(), `${name}@${digest}`)).toEqual(layers[0].bytes);
  expect(await (await ourClient().sink(name)).putBlob(layers[0])).toBe(false);
});

test('a missing password, authority or tag is explained', async () => {
  const reference = `${registry.host}/absent:1`;
  await expect(pull(newClient(registry.settings), reference)).rejects.toThrow(
    /401 \(authentication required\).*give cred/,
  );
  await expect(pull(newClient({ insecure: [registry.url] }), reference)).rejects.toThrow('--registry-ca');
  await expect(pull(ourClient(), reference)).rejects.toThrow('404 (manifest unknown)');
});

test('a download that is cut resumes with a range that the registry honours', async () => {
  const plain = closing(await startRealRegistry());
  const { layers } = await putImage(plain, 'tool:1', { files: { a: randomBytes(250_000) } });
  const statuses = [];
  const cutter = await listen(async ({ url, headers: { accept = '*/*', range } }, response) => {
    const answer = await fetch(plain.url + url, { headers: { accept, ...(range && { range }) } });
    const body = Buffer.from(await answer.arrayBuffer());
    if (url.endsWith(layers[0].digest)) statuses.push(answer.status);
    response.writeHead(answer.status, Object.fromEntries(answer.headers));
    if (body.length <= 100_000) response.end(body);
    else response.write(body.subarray(0, 100_000), () => response.socket.end());
  });
  const pulled = await pull(newClient({ insecure: [closing(cutter).host] }), `${cutter.host}/tool:1`);
  expect(digestOf(pulled)).toBe(layers[0].digest);
  expect(statuses.slice(0, 3)).toEqual([200, 206, 206]);
});
