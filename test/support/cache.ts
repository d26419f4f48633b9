import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';

/** Slow fixtures live outside the checkout, so that every clone shares them. Delete the folder at will. */
export const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'katalogos-test');

/** A short hash of the names and contents of `paths` under `root`, folders included, and of `extra`. */
export function fingerprint(root, paths, extra = '') {
  const hash = createHash('sha256').update(extra);
  const add = (path) => {
    if (statSync(join(root, path)).isFile()) hash.update(`${path}\0`).update(readFileSync(join(root, path)));
    else for (const name of readdirSync(join(root, path)).sort()) add(join(path, name));
  };
  paths.forEach(add);
  return hash.digest('hex').slice(0, 16);
}

/** Runs `work` while no other process holds the lock `path`. The lock goes with its holder. */
export async function exclusively(path, work) {
  mkdirSync(dirname(path), { recursive: true });
  const holder = spawn('flock', [path, 'sh', '-c', 'echo; cat'], { stdio: ['pipe', 'pipe', 'inherit'] });
  await Promise.race([once(holder.stdout, 'data'), once(holder, 'error')]);
  try {
    return await work();
  } finally {
    holder.stdin.end();
  }
}

/** The path of the cache entry `name`. If it is missing, `make(path)` writes it, once for all processes. */
export async function cached(name, make) {
  const path = join(CACHE, name);
  if (existsSync(path)) return path;
  await exclusively(`${path}.lock`, async () => {
    if (existsSync(path)) return;
    rmSync(`${path}.partial`, { recursive: true, force: true });
    await make(`${path}.partial`);
    renameSync(`${path}.partial`, path);
  });
  return path;
}
