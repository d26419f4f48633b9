import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, test } from 'vitest';
import { resource } from '../../test/support/catalogs.ts';
import { KATALOGOS, start, startKatalogos } from '../../test/support/command.ts';
import { eventually } from '../../test/support/eventually.ts';
import { putImage } from '../../test/support/images.ts';

const folder = mkdtempSync(join(tmpdir(), 'katalogos-'));
const RUN = ['run', '-c', 'catalog.json', '--cache-dir', `cache-${'long'.repeat(30)}`];
const begin = (args, options) => startKatalogos([...RUN, ...args], { cwd: folder, ...options });
const run = (args, options) => begin(args, options).exited;
afterAll(() => rmSync(folder, { recursive: true }));

beforeAll(async () => {
  await putImage(`oci:${folder}/images`, 'hi', { files: { 'bin/hi': '#!/bin/sh\necho "hi from $0"\n' } });
  const image = 'oci:images:hi';
  const tools = [
    { name: 'hi', version: '1.2', image, env: { HI_HOME: '$(root)' } },
    { name: 'top', version: '1', image, mountPath: '/katalogos-test/top' },
  ];
  writeFileSync(join(folder, 'catalog.json'), JSON.stringify(resource(tools)));
});

test.concurrent('a tool runs from a read-only mount, ahead of the PATH, and the host does not change', async ({
  expect,
}) => {
  const host = () => [readdirSync('/opt'), readFileSync('/proc/self/mountinfo', 'utf8').includes(folder)];
  const before = host();
  const script = 'hi; echo $HI_HOME $PATH $KEPT; cat; touch $HI_HOME/x; grep SigIgn /proc/self/status; exit 7';
  const { code, stdout, stderr } = await run(['HI-1', '--', 'sh', '-c', script], {
    input: 'piped\n',
    env: { KEPT: '$(x)' },
  });
  const root = '/opt/katalogos/hi/1.2';
  expect(stdout).toBe(
    `hi from ${root}/bin/hi\n${root} ${root}/bin:${process.env.PATH} $(x)\npiped\nSigIgn:\t${'0'.repeat(16)}\n`,
  );
  expect(stderr).toContain('Read-only file system');
  expect(code).toBe(7);
  expect(host()).toEqual(before);
});

test.concurrent("a pod's own command and env apply, with a writable tool and a mount path outside /opt", async ({
  expect,
}) => {
  const container = {
    name: 'app',
    command: ['sh', '-c', 'hi; echo "$0" > $HI_HOME/new; cat $HI_HOME/new; pwd'],
    args: ['$(LIB)'],
    env: [{ name: 'LIB', value: '$(HI_HOME)/lib' }],
  };
  const annotations = { 'katalogos.io/tools': 'top,hi', 'katalogos.io/writable': 'hi' };
  const pod = { kind: 'Pod', metadata: { annotations }, spec: { containers: [container] } };
  expect(await run(['-f', '-'], { input: JSON.stringify(pod) })).toMatchObject({
    code: 0,
    stdout: `hi from /katalogos-test/top/bin/hi\n/opt/katalogos/hi/1.2/lib\n${folder}\n`,
  });
  expect(existsSync('/katalogos-test')).toBe(false);
});

test.concurrent('a signal reaches the command, and the way it ends is the way run ends', async ({ expect }) => {
  const { child, output, exited } = begin(['hi', '--', 'sh', '-c', 'echo ready; exec sleep 60']);
  await eventually(() => output.stdout === 'ready\n', { timeout: 50_000 });
  child.kill('SIGTERM');
  expect((await exited).signal).toBe('SIGTERM');
});

test.concurrent.for([
  [['ho', '--', 'true'], 1, 'unknown tool "ho"; did you mean hi?'],
  [['hi', '--', 'absent'], 127, 'absent, or its interpreter, is not found'],
  [['--', 'true'], 1, 'name either tools or a pod'],
])('run %j fails with %i and the cause', async ([args, code, message], { expect }) => {
  expect(await run(args)).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) });
});

test.concurrent('where it may not mount, it says why', async ({ expect }) => {
  // In a user namespace with no user mapped into it, the kernel allows neither mounts nor a further one.
  const { code, stderr } = await start('unshare', ['--user', process.execPath, KATALOGOS, ...RUN, 'hi'], {
    cwd: folder,
  }).exited;
  expect(stderr).toMatch(/cannot get a mount namespace.*turn user namespaces on/);
  expect(code).toBe(1);
});
