import { readFile } from 'node:fs/promises';
import { Feed } from '../runtime/feed.ts';
import { fingerprint, followChanges } from '../runtime/file-changes.ts';
import type { Logger } from '../runtime/log.ts';
import { type CertificateSource, checkPair, type KeyPair } from './certificate-source.ts';

/** A pair that someone else renews, such as cert-manager. A renewal is served once both of its halves are there. */
export async function followCertificateFiles(
  certFile: string,
  keyFile: string,
  log: Logger,
): Promise<CertificateSource> {
  const look = () => fingerprint([certFile, keyFile]);
  const seen = await look();
  const feed = new Feed(await readPair(certFile, keyFile));
  const reload = async () => {
    try {
      feed.publish(await readPair(certFile, keyFile));
    } catch (err) {
      log.error({ err }, 'keeping the last good certificate');
    }
  };
  void followChanges(look, seen, reload, feed.signal);
  return feed;
}

async function readPair(certFile: string, keyFile: string): Promise<KeyPair> {
  try {
    const pair = { cert: await readFile(certFile, 'utf8'), key: await readFile(keyFile, 'utf8') };
    checkPair(pair);
    return pair;
  } catch (error) {
    throw new Error(`${certFile} and ${keyFile} are not a PEM certificate and its key: ${(error as Error).message}`);
  }
}
