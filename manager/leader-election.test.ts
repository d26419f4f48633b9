import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../test/support/eventually.ts';
import { startKubeApi } from '../test/support/kube-api.ts';
import { testTelemetry } from '../test/support/telemetry.ts';
import { leasePath, runForLeader } from './leader-election.ts';

const lease = { namespace: 'katalogos', name: 'manager' };

async function setUp() {
  const kube = await startKubeApi();
  const events = [];
  function stand(identity, leaseSeconds = 3) {
    const stop = new AbortController();
    const options = { api: kube.api, lease, identity, leaseSeconds, log: testTelemetry().log };
    const ended = runForLeader(options, stop.signal, (term) => {
      events.push(`+${identity}`);
      term.addEventListener('abort', () => events.push(`-${identity}`));
    });
    const retire = () => {
      stop.abort();
      return ended;
    };
    onTestFinished(retire);
    return retire;
  }
  return { kube, events, stand, spec: () => kube.get(leasePath(lease)).spec };
}

test('one of several candidates leads, and hands the Lease back when it stops', async () => {
  const { kube, events, stand, spec } = await setUp();
  const retire = Object.fromEntries(['a', 'b', 'c'].map((identity) => [identity, stand(identity, 6)]));
  await eventually(() => kube.count('PUT') > 0);
  const first = spec().holderIdentity;
  await retire[first]();
  expect(spec().holderIdentity).not.toBe(first);
  await eventually(() => expect(events).toEqual([`+${first}`, `-${first}`, `+${spec().holderIdentity}`]));
  expect(spec().leaseTransitions).toBe(1);
});

test('a leader that cannot renew steps down before another takes over', async () => {
  const { kube, events, stand } = await setUp();
  stand('a');
  await eventually(() => events.length === 1);
  stand('b');
  const heal = kube.fault({ match: 'PUT', hang: true, when: ({ body }) => body.spec.holderIdentity === 'a' });
  await eventually(() => expect(events.slice(0, 3)).toEqual(['+a', '-a', '+b']));
  heal();
});

test("expiry does not depend on the holder's clock", async () => {
  const { kube, events, stand } = await setUp();
  const held = (leaseDurationSeconds, renewTime) =>
    kube.put(leasePath(lease), { spec: { holderIdentity: 'other', leaseDurationSeconds, renewTime } });
  held(600, '1999-01-01T00:00:00.000000Z');
  stand('a', 1);
  await eventually(() => kube.count('GET') > 2);
  expect(events).toEqual([]);
  held(1, '2999-01-01T00:00:00.000000Z');
  await eventually(() => expect(events[0]).toBe('+a'));
});
