import { X509Certificate } from 'node:crypto';
import { checkPair } from './certificate-source.ts';
import type { Certificates, Issued } from './rotation.ts';

type SecretData = Record<string, string>;

const FORMAT = '1';

export function encodeCertificates({ previous, current, next }: Certificates): SecretData {
  const fields = {
    format: FORMAT,
    'ca.crt': current.ca,
    'tls.crt': current.cert,
    'tls.key': current.key,
    ...(next && { 'next-ca.crt': next.ca, 'next-tls.crt': next.cert, 'next-tls.key': next.key }),
    ...(previous && { 'previous-ca.crt': previous.ca, 'previous-until': new Date(previous.until).toISOString() }),
  };
  return Object.fromEntries(Object.entries(fields).map(([name, text]) => [name, Buffer.from(text).toString('base64')]));
}

/** Gives undefined for a Secret that is empty or damaged, and throws for one that is not ours to overwrite. */
export function decodeCertificates(data: SecretData, secretName: string): Certificates | undefined {
  const field = (name: string) => Buffer.from(data[name] ?? '', 'base64').toString();
  if (field('format') !== FORMAT && Object.values(data).some(Boolean)) {
    throw new Error(
      field('format')
        ? `the Secret ${secretName} has format ${field('format')}, from a newer Katalogos; upgrade, or empty its data`
        : `the Secret ${secretName} holds data that Katalogos did not write; serve it with --tls-cert, or empty it`,
    );
  }

  const issued = (prefix: string): Issued | undefined => {
    const found = { ca: field(`${prefix}ca.crt`), cert: field(`${prefix}tls.crt`), key: field(`${prefix}tls.key`) };
    return isSound(found) ? found : undefined;
  };
  const current = issued('');
  const previous = { ca: field('previous-ca.crt'), until: Date.parse(field('previous-until')) };
  return current && { previous: previous.ca && previous.until ? previous : undefined, current, next: issued('next-') };
}

function isSound(issued: Issued): boolean {
  try {
    checkPair(issued);
    return new X509Certificate(issued.cert).verify(new X509Certificate(issued.ca).publicKey);
  } catch {
    return false;
  }
}
