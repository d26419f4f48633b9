import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';

// Archives that no honest writer would make, and trees as plain data. Names are bytes, one to a character (latin1).

export const MTIME = 1_600_000_000;

export const file = (path, content = '', more = {}) => ({ flag: '0', path, content, mode: 0o644, ...more });
export const folder = (path, more = {}) => ({ flag: '5', path, mode: 0o755, ...more });
export const symlink = (path, target, more = {}) => ({ flag: '2', path, target, mode: 0o777, ...more });
export const hardlink = (path, target, more = {}) => ({ flag: '1', path, target, mode: 0o644, ...more });

const bytes = (text) => Buffer.from(text, 'latin1');

/** Long names go into pax records, or with `gnu` into GNU's long-name entries. */
export function tarOf(entries, { gnu = false } = {}) {
  const blocks = entries.flatMap((entry) => {
    const long = Object.entries({ path: entry.path, linkpath: entry.target }).filter(([, text]) => text?.length > 100);
    const records = [...(gnu ? [] : long), ...Object.entries(entry.pax ?? {})].map(paxRecord).join('');
    const extensions = gnu
      ? long.map(([key, text]) => ({ flag: key === 'path' ? 'L' : 'K', content: `${text}\0` }))
      : [];
    if (records) extensions.push({ flag: 'x', content: records });
    return [...extensions, entry].flatMap((part) => member(part, gnu));
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

function paxRecord([key, value]) {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

function member({ flag, path = 'extension', target = '', content = '', mode = 0, mtime = MTIME, size }, gnu) {
  const body = typeof content === 'string' ? bytes(content) : content;
  const header = Buffer.alloc(512);
  const octal = (value, offset, length) => header.write(value.toString(8).padStart(length - 1, '0'), offset);
  header.write(path, 0, 100, 'latin1');
  octal(mode, 100, 8);
  octal(0, 108, 8);
  octal(0, 116, 8);
  octal(size ?? body.length, 124, 12);
  octal(mtime, 136, 12);
  header.write(flag, 156, 'latin1');
  header.write(target, 157, 100, 'latin1');
  header.write(gnu ? 'ustar  ' : 'ustar\x0000', 257);
  return [seal(header), body, Buffer.alloc(-body.length & 511)];
}

/** Gives a header its checksum, in place. */
export function seal(header) {
  header.fill(' ', 148, 156);
  const sum = header.subarray(0, 512).reduce((total, byte) => total + byte, 0);
  header.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
  return header;
}

export async function* inChunks(buffer, size = 65_536) {
  for (let offset = 0; offset < buffer.length; offset += size) yield buffer.subarray(offset, offset + size);
}

/** Every path under `root` with `{ type, mode, mtime, content | target, inode }`. The root itself is ''. */
export function describeTree(root) {
  const tree = {};
  const visit = (path) => {
    const place = Buffer.concat([Buffer.from(root), bytes(`/${path}`)]);
    const stats = lstatSync(place);
    const common = { mode: stats.mode & 0o7777, mtime: stats.mtimeMs / 1000, inode: stats.ino };
    if (stats.isFile()) tree[path] = { type: 'file', content: readFileSync(place, 'latin1'), ...common };
    else if (stats.isSymbolicLink()) tree[path] = { type: 'symlink', target: readlinkSync(place, 'latin1'), ...common };
    else tree[path] = { type: stats.isDirectory() ? 'folder' : 'special', ...common };
    if (!stats.isDirectory()) return;
    for (const name of readdirSync(place, 'latin1').sort()) visit(path ? `${path}/${name}` : name);
  };
  visit('');
  return tree;
}

/** A tree in short: `a/`, `a/b=content`, `c->target`. */
export function listTree(root) {
  return Object.entries(describeTree(root))
    .filter(([path]) => path !== '')
    .map(
      ([path, { type, content, target }]) => path + { file: `=${content}`, folder: '/', symlink: `->${target}` }[type],
    );
}
