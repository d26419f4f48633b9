import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { redactUrl } from '../../oci/errors.ts';
import type { RegistrySettings } from '../../oci/settings.ts';
import { Transport } from '../../oci/transport.ts';
import { progress } from '../terminal.ts';
import { limited } from './archive.ts';

/** Saves an HTTPS URL to a file, through the same proxy and with the same authorities as for registries. */
export async function download(url: URL, file: string, settings: RegistrySettings): Promise<void> {
  // The user named this host, so it may be a local one. Hosts that it redirects to are guarded as usual.
  const transport = new Transport({ ...settings, insecure: [...(settings.insecure ?? []), url.origin] });
  const login = Buffer.from(`${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`);
  const headers = url.username ? { authorization: `Basic ${login.toString('base64')}` } : {};
  const bar = progress('Downloading');
  try {
    const { status, headers: answer, body } = await transport.send({ url, headers });
    if (status !== 200)
      throw new Error(`${redactUrl(url)} answered ${status}. Check the URL, or download it yourself.`);
    const output = createWriteStream(file);
    await pipeline(async function* () {
      for await (const chunk of limited(body)) {
        bar.update(output.bytesWritten, Number(answer['content-length']) || undefined);
        yield chunk;
      }
    }, output);
  } finally {
    bar.done();
    transport.close();
  }
}
