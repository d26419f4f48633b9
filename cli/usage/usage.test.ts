import { expect, test } from 'vitest';
import { resource, tool } from '../../test/support/catalogs.ts';
import { katalogos } from '../../test/support/command.ts';
import { scratch } from '../../test/support/scratch.ts';

test('usage counts injected, hand-written and module volumes by namespace, and names what nobody uses', async () => {
  const pod = (namespace, annotations, fields, spec) => ({
    kind: 'Pod',
    metadata: { namespace, annotations },
    spec: { containers: ['a', 'b'].map((name) => ({ name, image: 'debian' })), ...spec },
    ...fields,
  });
  const volume = {
    name: 'own',
    csi: { driver: 'tools.katalogos.io', volumeAttributes: { image: tool('jdk/17').image } },
  };
  const items = [
    pod('red', { 'katalogos.io/tools': 'jdk-11,ant' }),
    pod('red', { 'katalogos.io/tools': 'jdk-11' }),
    pod('red', { 'katalogos.io/tools': 'jdk-21' }, { status: { phase: 'Succeeded' } }),
    pod('blue', {}, {}, { volumes: [volume] }),
    pod('blue', { 'katalogos.io/modules': 'hpc' }),
  ];
  const jdks = ['jdk/11', 'jdk/17', 'jdk/21'].map((id) => tool(id));
  const cwd = scratch({
    'then.json': JSON.stringify(resource([...jdks, tool('ant/1'), tool('gcc/12')])),
    'now.json': JSON.stringify(resource([...jdks, tool('gcc/12')])),
    'hpc.json': JSON.stringify(resource([tool('fftw/3', { requires: ['gcc'] })], { name: 'hpc' })),
  });
  const input = JSON.stringify({ kind: 'List', items });
  const injected = await katalogos(['inject', '-c', 'then.json', '-c', 'hpc.json', '--offline'], { cwd, input });
  const { stdout } = await katalogos(['usage', '-c', 'now.json', '-c', 'hpc.json', '-f', '-'], {
    cwd,
    input: injected.stdout,
  });
  expect(stdout).toBe(`\
TOOL  VERSION  CATALOG  NAMESPACE  PODS  NOTE
ant   1        tools    red        1     no longer in the catalog
fftw  3        hpc      blue       1     can be loaded as a module
gcc   12       tools    blue       1     can be loaded as a module
jdk   21       tools    -          0     unused
jdk   17       tools    blue       1
jdk   11       tools    red        2
`);
});
