import type { Registry } from '@prometheus-io/client';
import Fastify, { type FastifyInstance } from 'fastify';
import type { Lifecycle } from './lifecycle.ts';

/** /metrics, /healthz and /readyz. Liveness depends on nothing outside: a restart cures no outage. */
export function buildHealthApp(metrics: Registry, lifecycle: Lifecycle): FastifyInstance {
  const app = Fastify({ requestTimeout: 10_000, forceCloseConnections: true });
  app.get('/metrics', async (_request, reply) => reply.type(metrics.contentType).send(await metrics.metrics()));
  app.get('/healthz', async () => 'ok\n');
  app.get('/readyz', async (_request, reply) => {
    const waiting = lifecycle.waitingFor();
    return waiting.length === 0 ? 'ok\n' : reply.code(503).send(`waiting for ${waiting.join(', ')}\n`);
  });
  return app;
}
