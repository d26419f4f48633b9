import { X509Certificate } from 'node:crypto';
import type { V1Secret } from '@kubernetes/client-node';
import { BACKDATE_MS } from '../../certs/rotation.ts';
import { apiPath } from '../../runtime/kube-api.ts';
import { type Finding, ok, problem, warning } from './finding.ts';
import type { Installation } from './installation.ts';

// Katalogos and cert-manager both renew with a third of the lifetime left.
const OVERDUE_SHARE = 0.1;

export async function checkCertificate(installation: Installation): Promise<Finding[]> {
  const { api, namespace, webhook } = installation;
  const managed = await installation.flag('webhook', '--tls-secret');
  const volumes = (await installation.workload('webhook'))?.spec?.template.spec?.volumes;
  const name = managed ?? volumes?.find((volume) => volume.name === 'tls')?.secret?.secretName;
  const mend = (how: string) =>
    managed ? `a running webhook mends this by itself, so ${installation.readLog('webhook')}` : how;
  const trustFix = mend("set the chart value certificates.secret.caBundle, or check cert-manager's cainjector");
  const renewFix = mend(
    `renew the Secret ${namespace}/${name}; with cert-manager: kubectl -n ${namespace} describe certificate`,
  );

  const authorities = readCertificates(webhook.clientConfig.caBundle);
  if (authorities.length === 0) return [problem('the webhook configuration has no caBundle', trustFix)];
  if (!name) return [warning("cannot tell which Secret holds the webhook's certificate", 'check its expiry by hand')];
  const secret = await api.find<V1Secret>(apiPath('v1', 'secrets', { namespace, name }));
  if (!secret) {
    const fix = managed ? `kubectl -n ${namespace} create secret generic ${name}` : renewFix;
    return [problem(`the Secret ${namespace}/${name} is missing`, fix)];
  }
  const chain = readCertificates(secret.data?.['tls.crt']);
  const [leaf] = chain;
  if (!leaf) return [problem(`the Secret ${namespace}/${name} holds no certificate`, renewFix)];

  const host = `${webhook.clientConfig.service?.name}.${namespace}.svc`;
  const [from, to] = [Date.parse(leaf.validFrom), Date.parse(leaf.validTo)];
  const expiry = new Date(to).toISOString().replace('.000', '');
  const isTrusted = authorities
    .filter(({ validTo }) => Date.parse(validTo) > Date.now())
    .some((authority) => chain.some((link) => link.raw.equals(authority.raw) || link.verify(authority.publicKey)));
  // The API server ignores the common name.
  if (!leaf.checkHost(host, { subject: 'never' })) return [problem(`it is not valid for ${host}`, renewFix)];
  if (to < Date.now()) return [problem(`it expired at ${expiry}`, renewFix)];
  if (!isTrusted) return [problem('no valid authority in the caBundle signed it', trustFix)];
  const lifetime = to - from - (managed ? BACKDATE_MS : 0);
  if (to - Date.now() < lifetime * OVERDUE_SHARE)
    return [warning(`it expires at ${expiry} and has not been renewed`, renewFix)];
  return [ok(`trusted by the API server, and valid until ${expiry}`)];
}

function readCertificates(base64 = ''): X509Certificate[] {
  const blocks = Buffer.from(base64, 'base64')
    .toString()
    .match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  return (blocks ?? []).flatMap((block) => {
    try {
      return new X509Certificate(block);
    } catch {
      // The API server passes over a damaged block too.
      return [];
    }
  });
}
