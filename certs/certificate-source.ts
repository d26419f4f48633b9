import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { Gauge } from '@prometheus-io/client';
import type { Source } from '../runtime/feed.ts';
import type { Telemetry } from '../runtime/telemetry.ts';

/** PEM text, as `tls.createSecureContext` and `server.setSecureContext` take it. */
export interface KeyPair {
  cert: string;
  key: string;
}

/** The pair to serve. A source exists only once it has one, and never publishes one that `checkPair` refuses. */
export type CertificateSource = Source<KeyPair>;

/** Throws unless a TLS server can use the pair. */
export function checkPair({ cert, key }: KeyPair): void {
  // OpenSSL by itself accepts empty text, and a key of another type than the certificate's.
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    throw new Error('the key belongs to another certificate');
  }
  createSecureContext({ cert, key });
}

export const expiryOf = (cert: string): number => Date.parse(new X509Certificate(cert).validTo);

/** Keeps the log and the metrics told when the certificate in use expires. */
export function reportExpiry(source: CertificateSource, { log, metrics }: Telemetry): void {
  const gauge = new Gauge({
    name: 'katalogos_certificate_expiry_timestamp_seconds',
    help: 'When the serving certificate expires.',
    registers: [metrics],
  });
  const report = ({ cert }: KeyPair) => {
    gauge.set(expiryOf(cert) / 1000);
    log.info({ expires: new Date(expiryOf(cert)).toISOString() }, 'certificate loaded');
  };
  report(source.current());
  source.subscribe(report);
}
