import { createHash } from 'node:crypto';
import { ImageError } from './errors.ts';

const DIGEST = /^(?:sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128})$/;

/** What passes is safe as part of a path or URL. */
export function isDigest(text: unknown): text is string {
  return typeof text === 'string' && DIGEST.test(text);
}

export function algorithmOf(digest: string): string {
  return digest.slice(0, digest.indexOf(':'));
}

export function digestOf(bytes: Uint8Array | string, algorithm = 'sha256'): string {
  return `${algorithm}:${createHash(algorithm).update(bytes).digest('hex')}`;
}

/**
 * Passes chunks on uncopied, and throws once they prove not to be the expected blob. The last chunk is held back until
 * the digest is known, so a reader that stops at the last byte, without waiting for the end, is still protected.
 */
export async function* verified(
  chunks: AsyncIterable<Uint8Array>,
  expected: { digest: string; size: number },
  origin: () => string,
  onProgress?: (bytes: number) => void,
): AsyncGenerator<Uint8Array> {
  const corrupt = (problem: string) =>
    new ImageError('corrupt', `blob ${expected.digest} from ${origin()} is damaged: ${problem}; push the image again`);
  const algorithm = algorithmOf(expected.digest);
  const hash = createHash(algorithm);
  let size = 0;
  let last: Uint8Array | undefined;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > expected.size) throw corrupt(`it has more than its ${expected.size} bytes`);
    hash.update(chunk);
    onProgress?.(size);
    if (size < expected.size) yield chunk;
    else last ??= chunk;
  }
  if (size < expected.size) throw corrupt(`it has ${size} of its ${expected.size} bytes`);
  const digest = `${algorithm}:${hash.digest('hex')}`;
  if (digest !== expected.digest) throw corrupt(`its content has the digest ${digest}`);
  if (last) yield last;
}
