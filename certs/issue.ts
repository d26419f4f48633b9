// Costly to load, so a server imports this file only when it has something to issue.
import 'reflect-metadata';
import { KeyObject, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { BACKDATE_MS, type Issued } from './rotation.ts';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/**
 * A serving pair for `hosts` (DNS names or IP addresses) and the authority that a client must trust for it.
 * The authority signs this one certificate: its key cannot be exported, and is gone when this returns.
 */
export async function issue(
  hosts = ['localhost', '127.0.0.1', '::1'],
  lifetimeMs = 86_400_000,
  now = Date.now(),
): Promise<Issued> {
  const authorityKeys = await webcrypto.subtle.generateKey(ALGORITHM, false, ['sign', 'verify']);
  const servingKeys = await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const common = {
    signingAlgorithm: ALGORITHM,
    notBefore: new Date(now - BACKDATE_MS),
    notAfter: new Date(now + lifetimeMs),
  };
  const authority = await x509.X509CertificateGenerator.createSelfSigned({
    ...common,
    // During a rotation several authorities are trusted at once, and clients look them up by name.
    name: `CN=Katalogos CA ${webcrypto.randomUUID().slice(0, 8)}`,
    keys: authorityKeys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(authorityKeys.publicKey),
    ],
  });
  const serving = await x509.X509CertificateGenerator.create({
    ...common,
    subject: 'CN=Katalogos webhook',
    issuer: authority.subjectName,
    publicKey: servingKeys.publicKey,
    signingKey: authorityKeys.privateKey,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(hosts.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }))),
      await x509.AuthorityKeyIdentifierExtension.create(authorityKeys.publicKey),
    ],
  });
  return {
    ca: `${authority.toString('pem')}\n`,
    cert: `${serving.toString('pem')}\n`,
    key: KeyObject.from(servingKeys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
