import { join } from 'node:path';
import { expect, test } from 'vitest';
import { KATALOGOS, start } from '../support/command.ts';
import { MODULES_EXAMPLE, packedModulesExample } from '../support/modules-example.ts';
import { scratch } from '../support/scratch.ts';

test('Lmod as a catalog tool loads numpy from a modules volume, on a machine with no Lmod or Lua', async () => {
  const catalog = join(await packedModulesExample(), 'catalog.yaml');
  const home = scratch();
  const hidden = ['/usr/share/lmod', '/usr/share/lua', '/usr/lib/*/lua', '/usr/lib/lmod'];
  const hide = `for folder in ${hidden.join(' ')}; do mount -t tmpfs none $folder; done
    for file in /usr/bin/lua5.*; do mount --bind /dev/null $file; done; exec "$@"`;
  const session = `HOME=${home}; try() { python3 -c 'import numpy; print(numpy.__file__)' 2>/dev/null || echo none; }
    module load python; try; module load numpy; try; module save work; module unload numpy; try
    module purge; module restore work; try; module spider numpy`;
  const run = ['run', '-c', catalog, '-f', join(MODULES_EXAMPLE, 'module-load.yaml'), '--cache-dir', `${home}/cache`];
  const command = [process.execPath, KATALOGOS, ...run, '--', 'bash', '-c', session];

  const { code, stdout, stderr } = await start('unshare', ['--mount', 'sh', '-ec', hide, 'sh', ...command]).exited;
  const loaded = expect.stringMatching(/^\/opt\/katalogos\/\.modules\/science\/tools\/numpy-2\.2\.6-/);
  expect([code, ...stdout.trim().split('\n')], stderr).toEqual([0, 'none', loaded, 'none', loaded]);
  expect(stderr).toContain('Arrays for Python');
});
