import { chmod, link, lstat, mkdir, readdir, utimes } from 'node:fs/promises';
import { childOf } from './files.ts';

// Enough to hide the thread pool's latency, and few enough that an unmount never queues for long.
const LINKS_AT_ONCE = 16;

/** Makes `to` a copy of the folder `from` that shares every file with it, on disk and in the page cache. */
export async function linkFolder(from: Buffer, to: Buffer, signal: AbortSignal): Promise<void> {
  await mkdir(to);
  const entries = await readdir(from, { encoding: 'buffer', withFileTypes: true });
  const files = entries.filter((entry) => !entry.isDirectory());
  for (let i = 0; i < files.length; i += LINKS_AT_ONCE) {
    signal.throwIfAborted();
    // On Linux, link() does not follow a symlink.
    const links = files.slice(i, i + LINKS_AT_ONCE).map(({ name }) => link(childOf(from, name), childOf(to, name)));
    await Promise.allSettled(links);
    await Promise.all(links);
  }
  for (const { name } of entries.filter((entry) => entry.isDirectory())) {
    await linkFolder(childOf(from, name), childOf(to, name), signal);
  }
  const { mode, atime, mtime } = await lstat(from);
  await chmod(to, mode);
  await utimes(to, atime, mtime);
}
