import { readFileSync } from 'node:fs';
import { resource } from '../support/catalogs.ts';
import { putImage } from '../support/images.ts';
import { startRegistry } from '../support/registry.ts';
import { benchReview, benchStatus, benchTools, startRig } from './admission-rig.ts';
import { alternate, median } from './harness.ts';

const AMOUNT = 20_000;

/** In microseconds, all threads together. /proc counts in hundredths of a second. */
function cpuTime(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13);
  return (Number(user) + Number(system)) * 10_000;
}

export default async function () {
  const [rig, registry] = await Promise.all([startRig(), startRegistry()]);
  try {
    const images = await Promise.all(
      [0, 1, 2, 3].map((i) => putImage(registry, `app-${i}:1`, { env: [`PATH=/app/${i}/bin:/usr/bin:/bin`] })),
    );
    const review = benchReview(images.map(({ reference }) => reference));

    async function webhook(entries) {
      const tools = benchTools(entries);
      const file = rig.write(`${entries}.json`, JSON.stringify(resource(tools, { status: benchStatus(tools) })));
      const server = await rig.webhook(['-c', file, ...registry.flags]);
      await rig.warm(server, review);
      return server;
    }
    const round = (server) => async () => {
      const before = cpuTime(server.pid);
      return { ...(await rig.load(server, review, AMOUNT)), cpu: (cpuTime(server.pid) - before) / AMOUNT };
    };
    const results = await alternate({
      bare: round(await rig.bare()),
      small: round(await webhook(50)),
      large: round(await webhook(5000)),
    });
    const figures = (field, ours, theirs) => ({
      ours: median(results[ours].map((result) => result[field])),
      theirs: median(results[theirs].map((result) => result[field])),
    });

    const baseline = 'A Fastify route that only allows';
    return [
      {
        work: 'Admissions a second',
        baseline,
        unit: '/s',
        ...figures('rate', 'small', 'bare'),
        target: { atLeast: 0.6 },
      },
      { work: 'Admission p99', baseline, unit: 'ms', ...figures('p99', 'small', 'bare'), target: { atMost: 2 } },
      // The load generator has one core, and may be what limits the rate. This figure does not depend on it.
      { work: "The server's CPU time for an admission", baseline, unit: 'µs', ...figures('cpu', 'small', 'bare') },
      {
        work: 'Admissions a second with 5,000 entries',
        baseline: 'With 50',
        unit: '/s',
        ...figures('rate', 'large', 'small'),
        target: { atLeast: 0.9 },
      },
    ];
  } finally {
    await Promise.all([rig.close(), registry.close()]);
  }
}
