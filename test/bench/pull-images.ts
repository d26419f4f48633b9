import { createHash } from 'node:crypto';
import { createReadStream, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ImageClient } from '../../oci/client.ts';
import { hostPlatform, parsePlatform } from '../../oci/platform.ts';
import { pushImage } from '../../oci/push.ts';
import { installedJdks } from '../cluster/harness/java.ts';
import { cached } from '../support/cache.ts';
import { CHECKOUT, succeed } from '../support/command.ts';

export const SMALL_FILES = 50_000;

/** The newest JDK of this machine. */
export function pushJdk(registry) {
  const { home, version } = installedJdks().at(-1);
  return push(registry, 'jdk', `jdk-${version}`, () => home);
}

/** Shaped like site-packages: ten files to a folder, of real source text, half of them below 2 KiB. */
export function pushSmallFiles(registry) {
  return push(registry, 'small-files', `small-files-${SMALL_FILES}`, (folder) => {
    const types = join(CHECKOUT, 'node_modules/@types/node');
    const sources = readdirSync(types).filter((name) => name.endsWith('.d.ts'));
    const text = Buffer.concat(sources.sort().map((name) => readFileSync(join(types, name))));
    for (let index = 0; index < SMALL_FILES; index++) {
      const dice = createHash('sha256').update(String(index)).digest();
      const size = Math.floor(2 ** (7 + dice.readUInt8(0) / 32));
      const start = dice.readUInt32LE(1) % (text.length - size);
      const parent = join(
        folder,
        `lib/site-packages/package_${Math.floor(index / 250)}/part_${Math.floor(index / 10)}`,
      );
      mkdirSync(parent, { recursive: true });
      writeFileSync(join(parent, `module_${index}.py`), text.subarray(start, start + size));
    }
    return folder;
  });
}

/** One layer, made by tar and pigz so that it owes nothing to our own writer. Gives `{ image, megabytes }`. */
async function push(registry, name, key, source) {
  const kept = await cached(`pull/${key}`, async (folder) => {
    mkdirSync(folder, { recursive: true });
    const [files, tar] = [join(folder, 'files'), join(folder, 'layer.tar')];
    await succeed('tar', ['--sort=name', '--owner=0', '--group=0', '-C', source(files), '-cf', tar, '.']);
    writeFileSync(join(folder, 'tar.json'), JSON.stringify(await describe(tar)));
    await succeed('pigz', [tar]);
    rmSync(files, { recursive: true, force: true });
  });
  const [blob, tar] = [join(kept, 'layer.tar.gz'), JSON.parse(readFileSync(join(kept, 'tar.json'), 'utf8'))];
  const mediaType = 'application/vnd.oci.image.layer.v1.tar+gzip';
  const layer = { mediaType, ...(await describe(blob)), open: () => createReadStream(blob) };
  const config = { ...parsePlatform(hostPlatform()), rootfs: { type: 'layers', diff_ids: [tar.digest] } };
  const [image, client] = [`${registry.host}/${name}:1`, new ImageClient(registry.settings)];
  await pushImage(await client.sink(image), { config, layers: [layer] }, { tag: '1' });
  await client.close();
  return { image, megabytes: Math.round(tar.size / 1e6) };
}

async function describe(file) {
  const hash = createHash('sha256');
  await pipeline(createReadStream(file), hash);
  return { digest: `sha256:${hash.digest('hex')}`, size: statSync(file).size };
}
