import { expect, test } from 'vitest';
import { testTelemetry } from '../test/support/telemetry.ts';

test('credentials reach the log neither as fields nor hanging on an error', () => {
  const { log, lines } = testTelemetry();
  const cause = Object.assign(new Error('refused'), { code: 'E', options: { headers: { authorization: 'hunter2' } } });
  log.error({
    err: new Error('cannot pull', { cause }),
    credentials: [{ password: 'hunter2' }],
    request: { volumeId: 'v1', secrets: { key: 'hunter2' } },
    headers: { authorization: 'Bearer hunter2' },
  });
  expect(JSON.stringify(lines)).not.toContain('hunter2');
  expect(lines).toMatchObject([{ request: { volumeId: 'v1' }, err: { cause: { message: 'refused', code: 'E' } } }]);
});
