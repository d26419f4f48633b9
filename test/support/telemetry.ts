import { Registry } from '@prometheus-io/client';
import { createLogger } from '../../runtime/log.ts';

/** A `log` and `metrics` to hand to the code under test, with the `lines` logged and a way to read a `metric`. */
export function testTelemetry() {
  const lines = [];
  const metrics = new Registry();
  return {
    log: createLogger('debug', { write: (line) => lines.push(JSON.parse(line)) }),
    metrics,
    lines,
    /** The sum of the series that have `labels`. */
    async metric(name, labels = {}) {
      const { values } = await metrics.getSingleMetric(name).get();
      return values
        .filter((series) => Object.entries(labels).every(([label, value]) => series.labels[label] === value))
        .reduce((sum, { value }) => sum + value, 0);
    },
  };
}
