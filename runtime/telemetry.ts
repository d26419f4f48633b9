import type { Registry } from '@prometheus-io/client';
import type { Logger } from './log.ts';

/** Where a part of a server reports. Register each metric with `registers: [metrics]`, never globally. */
export interface Telemetry {
  log: Logger;
  metrics: Registry;
}
