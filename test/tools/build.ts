// Builds test peers ahead of the suites and prints their paths: `npx tsx test/tools/build.ts MODULE|PROGRAM...`
import { GO_MODULES, goTool } from '../support/go-tools.ts';

const wanted = process.argv.length > 2 ? process.argv.slice(2) : GO_MODULES.map(({ name }) => name);
for (const name of wanted) {
  const module = GO_MODULES.find((module) => module.name === name);
  for (const program of module ? Object.keys(module.programs) : [name]) console.log(await goTool(program));
}
