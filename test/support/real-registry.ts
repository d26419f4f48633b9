import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { issue } from '../../certs/issue.ts';
import { start, succeed } from './command.ts';
import { eventually } from './eventually.ts';
import { clientSetup } from './registry.ts';

/**
 * Debian's docker-registry on a free loopback port, with the client set-up that `startRegistry` gives. Call `close()`
 * when done. `auth: 'basic'` needs `htpasswd` from apache2-utils. With `tls`, `certDir` is for skopeo and buildah.
 */
export async function startRealRegistry({ auth, users = { puller: 'open-sesame' }, tls = false } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'katalogos-registry-'));
  const write = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  let server;
  async function close() {
    server?.child.kill('SIGKILL');
    await server?.exited.catch(() => {});
    rmSync(folder, { recursive: true, force: true });
  }

  try {
    const config = {
      version: 0.1,
      storage: { filesystem: { rootdirectory: join(folder, 'data') } },
      http: { addr: '127.0.0.1:0' },
    };
    if (auth) {
      const lines = Object.entries(users).map((user) => succeed('htpasswd', ['-nbB', '-C', '4', ...user]));
      config.auth = { htpasswd: { realm: 'test', path: write('htpasswd', (await Promise.all(lines)).join('')) } };
    }
    const pair = tls ? await issue() : undefined;
    if (pair) config.http.tls = { certificate: write('cert.pem', pair.cert), key: write('key.pem', pair.key) };

    server = start('docker-registry', ['serve', write('config.json', JSON.stringify(config))]);
    const log = () => server.output.stderr + server.output.stdout;
    let ended = false;
    const outcome = server.exited.catch((error) => error).finally(() => (ended = true));
    const host = await eventually(() => /listening on (127\.0\.0\.1:\d+)/.exec(log())?.[1] ?? ended);
    if (ended) throw new Error(`docker-registry did not start: ${(await outcome).message ?? log()}`);

    const address = { host, url: `${tls ? 'https' : 'http'}://${host}`, ca: pair?.ca };
    const setup = clientSetup(address, users);
    if (pair) setup.flags.push('--registry-ca', write('ca.crt', pair.ca));
    return { ...address, ...setup, certDir: folder, authFile: write('auth.json', setup.dockerConfig), log, close };
  } catch (error) {
    await close();
    throw error;
  }
}
