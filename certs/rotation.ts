import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { expiryOf, type KeyPair } from './certificate-source.ts';

/** A serving pair and the authority that signed it. The two are always replaced together. */
export interface Issued extends KeyPair {
  ca: string;
}

/** What the replicas share. Every authority in it is trusted; only `current` is served. */
export interface Certificates {
  /** Still trusted, for a replica that has not yet heard of the last promotion. */
  previous?: { ca: string; until: number };
  current: Issued;
  /** Trusted, and served once every API server has had time to learn so. */
  next?: Issued;
}

export interface Policy {
  hosts: string[];
  lifetimeMs: number;
}

/** The next thing to do, and when it falls due. */
export interface Step {
  action: 'stage' | 'promote' | 'retire';
  at: number;
}

/** A certificate is valid from this long before its issue, for API servers whose clocks are behind. */
export const BACKDATE_MS = 3_600_000;
const MAX_TRUST_DELAY_MS = 60_000;
const MAX_OVERLAP_MS = 3_600_000;

export const trustBundle = ({ previous, current, next }: Certificates): string =>
  [previous?.ca, current.ca, next?.ca].join('');

/** `trustedSince` is the time since which the webhook configurations have held the whole bundle. */
export function nextStep(state: Certificates, policy: Policy, now: number, trustedSince: number): Step {
  const { previous, current, next } = state;
  if (next) {
    if (expiryOf(next.cert) <= now || !covers(next, policy)) return { action: 'stage', at: now };
    const delay = Math.min(MAX_TRUST_DELAY_MS, lifetime(current, policy) / 6);
    return { action: 'promote', at: Math.min(trustedSince + delay, expiryOf(current.cert)) };
  }
  const renewal = covers(current, policy) ? issuedAt(current) + (lifetime(current, policy) * 2) / 3 : now;
  if (previous && previous.until < renewal) return { action: 'retire', at: previous.until };
  return { action: 'stage', at: renewal };
}

export async function takeStep(
  { action }: Step,
  state: Certificates,
  policy: Policy,
  now: number,
  issue: () => Promise<Issued>,
): Promise<Certificates> {
  if (action === 'stage') return { ...state, next: await issue() };
  if (action === 'retire') return { ...state, previous: undefined };
  const until = now + Math.min(MAX_OVERLAP_MS, lifetime(state.current, policy) / 3);
  return { previous: { ca: state.current.ca, until }, current: state.next ?? state.current };
}

const issuedAt = ({ cert }: Issued) => Date.parse(new X509Certificate(cert).validFrom) + BACKDATE_MS;

/** The shorter of the two, so that replicas with different settings never undo each other's work. */
const lifetime = (issued: Issued, policy: Policy) =>
  Math.min(policy.lifetimeMs, expiryOf(issued.cert) - issuedAt(issued));

function covers({ cert }: Issued, { hosts }: Policy): boolean {
  const certificate = new X509Certificate(cert);
  return hosts.every((host) => (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)));
}
