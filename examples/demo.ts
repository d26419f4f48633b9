// npm run demo: packs this machine's JDK and Maven, and runs them from mounts as a pod would. Needs no cluster.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';

const KATALOGOS = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));

/** The folder above the `bin` that holds a program on PATH, if it has the file that marks such a home. */
function homeOf(program: string, mark: string): string | undefined {
  const found = process.env.PATH?.split(delimiter)
    .map((folder) => join(folder, program))
    .find(existsSync);
  const home = found && dirname(dirname(realpathSync(found)));
  return home && existsSync(join(home, mark)) ? home : undefined;
}

function findTools() {
  const [jdk, maven] = [homeOf('javac', 'release'), homeOf('mvn', 'bin/m2.conf')];
  if (!jdk) {
    const script = 'console.log(process.version, "from", process.execPath)';
    return {
      tools: [{ name: 'node', source: process.execPath, version: process.versions.node }],
      command: ['node', '-e', script],
    };
  }
  const versionIn = (text: string) => /(?:JAVA_VERSION="|Apache Maven )([\w.]+)/.exec(text)?.[1] ?? '1';
  const tools = [{ name: 'jdk', source: jdk, version: versionIn(readFileSync(join(jdk, 'release'), 'utf8')) }];
  if (maven)
    tools.push({ name: 'maven', source: maven, version: versionIn(String(execFileSync('mvn', ['-B', '-version']))) });
  return { tools, command: ['sh', '-c', `${maven ? 'mvn' : 'java'} -version; echo JAVA_HOME=$JAVA_HOME`] };
}

const folder = mkdtempSync(join(tmpdir(), 'katalogos-demo-'));
// What npm puts on PATH would only clutter the patch.
const env = { ...process.env, PATH: process.env.PATH?.replace(/[^:]*node_modules[^:]*:/g, '') };
const heading = (text: string) => console.log(`\n── ${text} ${'─'.repeat(Math.max(0, 74 - text.length))}\n`);

function katalogos(...args: string[]): void {
  console.log(`$ katalogos ${args.join(' ')}`);
  execFileSync(process.execPath, [KATALOGOS, ...args], { cwd: folder, env, stdio: ['ignore', 1, 1] });
}

try {
  const { tools, command } = findTools();
  heading('1. Pack each tool into an image, and list it in a catalog');
  for (const { name, source, version } of tools) {
    katalogos('pack', source, '--name', name, '--version', version, '--to', 'oci:images', '-c', 'catalog.yaml');
  }

  heading('2. A pod asks for them');
  const requests = tools.map(
    ({ name, version }) => `${name}-${version.split('.', name === 'maven' ? 2 : 1).join('.')}`,
  );
  const pod = stringify({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name: 'demo', annotations: { 'katalogos.io/tools': requests.join(',') } },
    spec: { containers: [{ name: 'main', image: 'debian', command }] },
  });
  writeFileSync(join(folder, 'pod.yaml'), pod);
  console.log(pod.trimEnd());

  heading('3. The webhook patches it, the driver mounts the images, the tools run');
  katalogos('run', '-c', 'catalog.yaml', '-f', 'pod.yaml', '--cache-dir', 'cache', '--verbose');
} catch (error) {
  // A command that failed has said why.
  if (!(error instanceof Error && 'status' in error)) throw error;
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
