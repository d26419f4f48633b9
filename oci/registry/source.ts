import { buffer } from 'node:stream/consumers';
import { isDigest, verified } from '../digest.ts';
import { ImageError, redactUrl } from '../errors.ts';
import type { ImageSource } from '../image.ts';
import {
  type Descriptor,
  INDEX_TYPES,
  MANIFEST_TYPES,
  MAX_MANIFEST_BYTES,
  parseManifest,
  type StoredManifest,
  storedManifest,
} from '../manifest.ts';
import { DEFAULT_TAG, type RegistryReference } from '../reference.ts';
import type { Access } from '../settings.ts';
import { firstSuccess } from './hedge.ts';
import { paced } from './pace.ts';
import { exactly, widening } from './ranges.ts';
import type { Repository } from './repository.ts';
import { backOff, withRetries } from './retry.ts';
import { type Response, readBody } from './transport.ts';

const ACCEPT = [...INDEX_TYPES, ...MANIFEST_TYPES].join(', ');

/** How long a mirror has a request to itself. A cache that lacks a blob may fetch it before it answers. */
const PATIENCE_MS = { manifest: 1000, blob: 5000 };
/** A mirror that sends less is left for the next source, unless it has been left before. */
const LEAST_PACE = { bytes: 256 * 1024, ms: PATIENCE_MS.blob };
/** Up to this size, a mirror's blob is checked before any of it is passed on. It covers every config. */
const SMALL_BLOB_BYTES = 4 * 2 ** 20;
const MAX_REFERRER_PAGES = 100;

/** The hosts of mirrors that have lately been silent or broken. */
export interface DeadMirrors {
  has(host: string): boolean;
  set(host: string, dead: true): void;
}

export class RegistrySource implements ImageSource {
  readonly reference: RegistryReference;
  readonly #origin: Repository;
  readonly #dead: DeadMirrors;
  readonly #access: Access;
  /** The one that answered last comes first. */
  #repositories: Repository[];

  constructor(
    reference: RegistryReference,
    origin: Repository,
    mirrors: Repository[],
    dead: DeadMirrors,
    access: Access,
  ) {
    this.reference = reference;
    this.#origin = origin;
    this.#dead = dead;
    this.#access = access;
    const isDead = ({ host }: Repository) => dead.has(host);
    this.#repositories = [...mirrors.filter((mirror) => !isDead(mirror)), origin, ...mirrors.filter(isDead)];
  }

  manifest(digest = this.reference.digest): Promise<StoredManifest> {
    const version = digest ?? this.reference.tag ?? DEFAULT_TAG;
    const read = async (repository: Repository, lost?: AbortSignal) => {
      const request = { url: this.#url(repository, `manifests/${version}`), headers: { accept: ACCEPT }, signal: lost };
      const bytes = await readBody(await repository.send(request, [200]), MAX_MANIFEST_BYTES);
      // No digest vouches for a tag's manifest, and a mirror may answer with a login page.
      if (repository !== this.#origin && !digest) parseManifest(bytes, repository.name);
      return storedManifest(bytes, version, repository.name);
    };
    return withRetries(this.#access, () => this.#fromAny(read, PATIENCE_MS.manifest));
  }

  claimedDigest(): Promise<string | undefined> {
    const ask = async (repository: Repository, lost?: AbortSignal) => {
      const url = this.#url(repository, `manifests/${this.reference.digest ?? this.reference.tag ?? DEFAULT_TAG}`);
      const request = { url, method: 'HEAD', headers: { accept: ACCEPT }, signal: lost };
      // Some registries, and proxies in front of them, refuse HEAD and still answer GET.
      const response = await repository.send(request, [200, 400, 405, 501]);
      response.discard();
      const digest = response.headers['docker-content-digest'];
      return response.status === 200 && isDigest(digest) ? digest : undefined;
    };
    return withRetries(this.#access, () => this.#fromAny(ask, PATIENCE_MS.manifest));
  }

  referrers(digest: string): Promise<Descriptor[] | undefined> {
    const list = async (repository: Repository) => {
      const found: Descriptor[] = [];
      let url = this.#url(repository, `referrers/${digest}`);
      for (let page = 1; page <= MAX_REFERRER_PAGES; page++) {
        // Registries without this API answer in several ways.
        const response = await repository.send({ url }, page === 1 ? [200, 400, 404, 405, 406, 501] : [200]);
        if (response.status !== 200) return void response.discard();
        const index = parseManifest(await readBody(response, MAX_MANIFEST_BYTES), repository.name);
        if (index.kind === 'index') found.push(...index.manifests);
        const next = /<([^>]+)>\s*;\s*rel="?next/.exec(String(response.headers.link))?.[1];
        if (!next) return found;
        url = new URL(next, response.url);
      }
      throw new ImageError('invalid', `${repository.name} has more than ${MAX_REFERRER_PAGES} pages of referrers`);
    };
    // A mirror that lacks the API would hide the registry's list, so it is asked only if the registry cannot be.
    const own = () =>
      list(this.#origin).catch((error) =>
        this.#repositories.length > 1 ? this.#fromAny(list, PATIENCE_MS.manifest) : Promise.reject(error),
      );
    return withRetries(this.#access, own);
  }

  async *blob(descriptor: Descriptor): AsyncGenerator<Uint8Array> {
    const origins = new Set<Repository>();
    const names = () => [...origins].map(({ name }) => name).join(' and ');
    const chunks = verified(this.#download(descriptor, origins), descriptor, names);
    if (descriptor.size > SMALL_BLOB_BYTES || this.#repositories.length === 1) return yield* chunks;
    const whole = await buffer(chunks).catch((error) => {
      origins.delete(this.#origin);
      if (!(error instanceof ImageError) || error.kind !== 'corrupt' || origins.size === 0) throw error;
      this.#repositories = this.#repositories.filter((each) => !origins.has(each));
      return buffer(this.blob(descriptor)).catch((later) => Promise.reject(withMirrors(later, [error])));
    });
    yield whole;
  }

  /** Goes on from where a stream broke. A try that brought new bytes starts the count of failures again. */
  async *#download({ digest, size }: Descriptor, origins: Set<Repository>): AsyncGenerator<Uint8Array> {
    let offset = 0;
    let failures = 0;
    const broken = new Set<Repository>();
    let mayWiden = true;
    for (;;) {
      let current: Repository | undefined;
      let usedRanges = false;
      const slow = new AbortController();
      const isOnTrial = (each: Repository) => each !== this.#origin && !broken.has(each);
      try {
        const open = (each: Repository, lost?: AbortSignal) =>
          this.#openBlob(each, digest, offset, lost && AbortSignal.any([lost, slow.signal]));
        const { repository, response, start } = await this.#fromAny(open, PATIENCE_MS.blob, (late) =>
          late.response.discard(),
        );
        current = repository;
        origins.add(repository);
        let position = start;
        const takesRanges = response.status === 206 || response.headers['accept-ranges'] === 'bytes';
        const range = (from: number, end: number) => {
          // Whatever breaks this try, the next is one stream: a server may limit connections, or only claim to take ranges.
          mayWiden = false;
          usedRanges = true;
          return this.#range(repository, digest, from, end, slow.signal);
        };
        const chunks =
          mayWiden && takesRanges && start === offset ? widening(response.body, { start, size }, range) : response.body;
        const giveUp = () => slow.abort(new ImageError('unavailable', `${redactUrl(response.url)} sends too slowly`));
        for await (const chunk of isOnTrial(repository) ? paced(chunks, LEAST_PACE, giveUp) : chunks) {
          const known = offset - position;
          position += chunk.length;
          if (position <= offset) continue;
          offset = position;
          failures = 0;
          yield known > 0 ? chunk.subarray(known) : chunk;
        }
        // Without a length, a cut connection looks like the end; and a range may be shorter than was asked for.
        if (offset >= size || (!usedRanges && response.status === 200 && response.headers['content-length'])) return;
        throw new ImageError('unavailable', `${redactUrl(response.url)} ended after ${offset} of ${size} bytes`);
      } catch (error) {
        if (current && offset === size) return;
        if (usedRanges) continue;
        if (current) {
          this.#repositories = [...this.#repositories.filter((each) => each !== current), current];
          this.#markDead(current);
        }
        // Each mirror's first break costs no try, or several broken ones would leave none for the registry.
        if (current && isOnTrial(current) && !this.#access.signal?.aborted) broken.add(current);
        else await backOff(error, ++failures, this.#access);
      }
    }
  }

  async #openBlob(repository: Repository, digest: string, offset: number, signal?: AbortSignal) {
    const headers = offset > 0 ? { range: `bytes=${offset}-` } : {};
    const response = await repository.send(
      { url: this.#url(repository, `blobs/${digest}`), headers, signal },
      [200, 206],
    );
    const start = startOf(response);
    if (start <= offset) return { repository, response, start };
    response.discard();
    throw new ImageError('unavailable', `${redactUrl(response.url)} sent another range than was asked for`);
  }

  async *#range(repository: Repository, digest: string, start: number, end: number, signal: AbortSignal) {
    const headers = { range: `bytes=${start}-${end - 1}` };
    const response = await repository.send(
      { url: this.#url(repository, `blobs/${digest}`), headers, signal },
      [200, 206],
    );
    if (startOf(response) === start) return yield* exactly(response.body, end - start);
    response.discard();
    throw new ImageError('unavailable', `${redactUrl(response.url)} sent another range than was asked for`);
  }

  /** Whatever goes wrong with a mirror, the next is tried. If all fail, the registry's own failure sets the kind. */
  async #fromAny<T>(
    read: (repository: Repository, lost?: AbortSignal) => Promise<T>,
    patienceMs: number,
    discard?: (late: T) => void,
  ): Promise<T> {
    const repositories = this.#repositories;
    if (repositories.length === 1) return read(this.#origin);
    const silent = new Set<Repository>();
    const attempt = async (repository: Repository, lost: AbortSignal) => {
      silent.add(repository);
      try {
        return { repository, result: await read(repository, lost) };
      } catch (error) {
        if (error instanceof ImageError && error.kind === 'unavailable') this.#markDead(repository);
        throw error;
      } finally {
        silent.delete(repository);
      }
    };
    try {
      const { repository, result } = await firstSuccess(repositories, patienceMs, attempt, (late) =>
        discard?.(late.result),
      );
      for (const earlier of repositories.slice(0, repositories.indexOf(repository)))
        if (silent.has(earlier)) this.#markDead(earlier);
      this.#repositories = [...new Set([repository, ...this.#repositories])];
      return result;
    } catch (all) {
      const { errors } = all as AggregateError;
      throw withMirrors(errors.splice(repositories.indexOf(this.#origin), 1)[0], errors);
    }
  }

  #markDead(repository: Repository): void {
    if (repository !== this.#origin && !this.#access.signal?.aborted) this.#dead.set(repository.host, true);
  }

  /** `ns` tells a mirror of several registries which one is meant, as containerd does. */
  #url(repository: Repository, path: string): URL {
    const url = repository.url(path);
    if (repository !== this.#origin) url.searchParams.set('ns', this.reference.registry);
    return url;
  }
}

function withMirrors(own: unknown, mirrors: Error[]): unknown {
  if (!(own instanceof ImageError)) return own;
  return new ImageError(own.kind, [own.message, ...mirrors.map(({ message }) => `mirror: ${message}`)].join('; '), own);
}

/** A server may ignore Range and send the whole blob. */
function startOf({ status, headers }: Response): number {
  return status === 200 ? 0 : Number(/^bytes (\d+)-/.exec(headers['content-range'] ?? '')?.[1]);
}
