import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { collectDefaultMetrics, Registry } from '@prometheus-io/client';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseDuration } from '../runtime/duration.ts';
import { Lifecycle } from '../runtime/lifecycle.ts';
import { createLogger, LOG_LEVELS, type LogLevel } from '../runtime/log.ts';
import type { Telemetry } from '../runtime/telemetry.ts';

export interface ServerOptions {
  metricsAddress?: { host: string; port: number };
  logLevel: LogLevel;
}

export interface Server extends Telemetry {
  lifecycle: Lifecycle;
}

// Within the 30 s that Kubernetes gives a pod by default.
const SHUTDOWN_LIMIT_MS = 25_000;
const LONGEST_DURATION = '3650d';

// Where memory is plentiful, V8 lets garbage grow to several times the live heap. Its middle compiler only speeds
// warming up, and the C library keeps what that compiler's threads once needed.
const LEAN_V8 = '--heap-growing-percent=30 --no-maglev';

export function addServerOptions(command: Command): Command {
  return command
    .option('--metrics-address <host:port>', 'serve /metrics, /healthz and /readyz here, such as :9090', parseAddress)
    .addOption(new Option('--log-level <level>', 'the least level to log').choices(LOG_LEVELS).default('info'));
}

/** A flag whose value arrives in milliseconds. */
export function durationOption(flags: string, help: string, standard: string, least = '0s'): Option {
  return new Option(flags, help).default(parseDuration(standard), standard).argParser((text) => {
    const ms = parseDuration(text);
    if (ms >= parseDuration(least) && ms <= parseDuration(LONGEST_DURATION)) return ms;
    throw new InvalidArgumentError(`Use a duration from ${least} to ${LONGEST_DURATION}, such as 90s, 1h30m or 7d.`);
  });
}

function parseAddress(text: string): { host: string; port: number } {
  const [, ipv6, name, port] = /^(?:\[([^\]]+)\]|([^:]*)):(\d+)$/.exec(text) ?? [];
  if (!port || Number(port) > 65535) throw new InvalidArgumentError('Use HOST:PORT, or :PORT for every address.');
  return { host: ipv6 ?? name ?? '', port: Number(port) };
}

/**
 * Runs a server until SIGTERM or SIGINT, then closes it and ends the process.
 * `start` resolves once it listens, and registers with `lifecycle` what to wait for and what to close.
 */
export async function serve(options: ServerOptions, start: (server: Server) => Promise<void>): Promise<never> {
  setFlagsFromString(LEAN_V8);
  const log = createLogger(options.logLevel);
  const server = { log, metrics: new Registry(), lifecycle: new Lifecycle(log) };
  const { lifecycle } = server;
  const stopped = once(lifecycle.signal, 'abort');

  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      // A terminal and a parent process may both pass on the same Ctrl-C.
      if (lifecycle.signal.aborted) return;
      log.info({ signal }, 'shutting down');
      lifecycle.stop();
      setTimeout(() => {
        log.error('shutdown took too long');
        process.exit(1);
      }, SHUTDOWN_LIMIT_MS);
    });
  }

  let started = false;
  lifecycle.readyWhen('start-up', () => started);
  try {
    if (options.metricsAddress) await serveHealth(options.metricsAddress, server);
    await Promise.race([start(server), stopped]);
  } catch (error) {
    const interrupted = lifecycle.signal.aborted;
    await lifecycle.close();
    if (!interrupted) throw error;
  }
  started = true;
  await stopped;
  process.exit((await lifecycle.close()) ? 0 : 1);
}

async function serveHealth({ host, port }: { host: string; port: number }, server: Server): Promise<void> {
  const { buildHealthApp } = await import('../runtime/health.ts');
  collectDefaultMetrics({ register: server.metrics });
  const app = buildHealthApp(server.metrics, server.lifecycle);
  server.lifecycle.onClose(() => app.close());
  // "::" takes IPv4 as well, but cannot be bound where the kernel has IPv6 off.
  const address = await (host
    ? app.listen({ host, port })
    : app.listen({ host: '::', port }).catch(() => app.listen({ host: '0.0.0.0', port })));
  server.log.info({ address }, 'serving metrics');
}
