import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached, fingerprint } from './cache.ts';
import { CHECKOUT, succeed } from './command.ts';

const TOOLS = join(CHECKOUT, 'test/tools');

/**
 * Each folder of test/tools with a programs.json is a Go module that pins test peers. That file gives `programs`
 * (name to package), and optionally `cgo`, build `tags`, and `variables` for the linker to set.
 */
export const GO_MODULES = readdirSync(TOOLS)
  .filter((name) => existsSync(join(TOOLS, name, 'programs.json')))
  .map((name) => ({ name, ...JSON.parse(readFileSync(join(TOOLS, name, 'programs.json'), 'utf8')) }));

/**
 * The path of a pinned Go program, built on first use. Without inlining Kubernetes compiles much sooner, so ask for
 * `optimised` where the program's own speed is measured.
 */
export function goTool(program, { optimised = false } = {}) {
  const module = GO_MODULES.find(({ programs }) => program in programs);
  if (!module) throw new Error(`No test/tools/*/programs.json lists ${program}.`);
  const { name, programs, cgo = false, tags = [], variables = {} } = module;
  const folder = join(TOOLS, name);

  return cached(`go/${name}-${fingerprint(folder, ['.'])}/${optimised ? 'optimised/' : ''}${program}`, async (path) => {
    process.stderr.write(`Building ${program}. This happens once, and can take minutes.\n`);
    const linker = ['-s', '-w', ...Object.entries(variables).map(([key, value]) => `-X ${key}=${value}`)];
    const compiler = `all=-dwarf=false${optimised ? '' : ' -l'}`;
    const flags = ['-trimpath', `-gcflags=${compiler}`, `-tags=${tags}`, `-ldflags=${linker.join(' ')}`];
    await succeed('nice', ['-n', '3', 'go', 'build', '-buildvcs=false', ...flags, '-o', path, programs[program]], {
      cwd: folder,
      env: { CGO_ENABLED: cgo ? '1' : '0', GOGC: '400' },
    });
  });
}
