import { expect, test } from 'vitest';
import { expiryOf } from './certificate-source.ts';
import { issue } from './issue.ts';
import { nextStep, takeStep, trustBundle } from './rotation.ts';
import { decodeCertificates, encodeCertificates } from './secret-format.ts';

const DAY = 86_400_000;
const START = Date.parse('2030-01-01');
const policy = { hosts: ['webhook.katalogos.svc'], lifetimeMs: 90 * DAY };
const issueAt = (now, { hosts, lifetimeMs } = policy) => issue(hosts, lifetimeMs, now);

test('a certificate is trusted a minute before it is served and an hour after, and never runs out', async () => {
  let state = { current: await issueAt(START) };
  let now = START;
  const timeline = [];
  for (let i = 0; i < 6; i++) {
    const step = nextStep(state, policy, now, now);
    now = step.at;
    const before = state;
    const taken = await takeStep(step, state, policy, now, () => issueAt(now));
    state = decodeCertificates(encodeCertificates(taken), 'tls');
    expect(state).toEqual(taken);
    expect(trustBundle(before)).toContain(state.current.ca);
    expect(trustBundle(state)).toContain(before.current.ca);
    expect(expiryOf(before.current.cert) - now).toBeGreaterThan(29 * DAY);
    timeline.push(`${new Date(now).toISOString().slice(5, 16)} ${step.action}`);
  }
  expect(timeline).toEqual([
    '03-02T00:00 stage',
    '03-02T00:01 promote',
    '03-02T01:01 retire',
    '05-01T00:00 stage',
    '05-01T00:01 promote',
    '05-01T01:01 retire',
  ]);
  expect(trustBundle(state)).toBe(state.current.ca);
});

test('an expired certificate is replaced with no wait', async () => {
  const now = START + 200 * DAY;
  const state = { current: await issueAt(START), next: await issueAt(START + 60 * DAY) };
  expect(nextStep(state, policy, now, now)).toEqual({ action: 'stage', at: now });
  const step = nextStep({ ...state, next: await issueAt(now) }, policy, now, now);
  expect([step.action, step.at <= now]).toEqual(['promote', true]);
});

test('a certificate for another name is renewed at once', async () => {
  const current = await issueAt(START, { ...policy, hosts: ['other.katalogos.svc'] });
  expect(nextStep({ current }, policy, START, START)).toEqual({ action: 'stage', at: START });
});

test('replicas with different lifetimes agree on when to renew', async () => {
  const short = { ...policy, lifetimeMs: 3 * DAY };
  expect(nextStep({ current: await issueAt(START) }, short, START, START).at).toBe(START + 2 * DAY);
  expect(nextStep({ current: await issueAt(START, short) }, policy, START, START).at).toBe(START + 2 * DAY);
});
