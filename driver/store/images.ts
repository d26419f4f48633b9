import { setTimeout as sleep } from 'node:timers/promises';
import { demandsOf, isUnchecked } from '../../catalog/demands.ts';
import { digestOf, pinnedImage } from '../../catalog/entry.ts';
import type { Catalog } from '../../catalog/schema.ts';
import { type Grant, namespaceOf } from '../../catalog/set.ts';
import { ImageClient } from '../../oci/client.ts';
import type { Credential } from '../../oci/credentials/auths.ts';
import { ImageError } from '../../oci/errors.ts';
import { type Image, resolveImage } from '../../oci/image.ts';
import { parseReference } from '../../oci/reference.ts';
import type { SealedImage } from '../../oci/sealed.ts';
import type { Access, RegistrySettings } from '../../oci/settings.ts';
import { SignaturePolicy } from '../../oci/signature/policy.ts';
import { signersOf } from '../../oci/signature/verify.ts';
import type { Logger } from '../../runtime/log.ts';
import { CsiError, isDiskFull } from '../errors.ts';
import type { DriverMetrics } from '../metrics.ts';
import { checkSealed, type SealedSupport } from '../mount/sealed.ts';
import { type Patience, unlessAborted } from '../patience.ts';
import type { Disk } from './disk.ts';
import { withFallbacks } from './fallbacks.ts';
import type { Confinement } from './pull/confinement.ts';
import { compressedBytes } from './pull/content.ts';
import { expectPull, type PullJob, pullTree } from './pull/pull.ts';
import type { Store, Tree } from './store.ts';
import { isStalled, KEEP_FOR_RETRY_MS, type Priority, type Turn, Turns } from './turns.ts';

/** A tree that stays until `release` is called, once. */
export interface Lease {
  tree: Tree;
  release(): void;
}

export interface ImagesOptions {
  store: Store;
  disk: Disk;
  sealed: SealedSupport;
  confinement: Confinement;
  registries: RegistrySettings;
  /** Asked afresh for each pull, so that a rotated Secret is used at once. */
  credentialsOf(catalog: Catalog): Promise<Credential[]>;
  /** The store has grown, or could not. */
  onPressure(): void;
  /** Of the compressed bytes of a pull, for a terminal. */
  onProgress?(image: string, done: number, total: number): void;
  log: Logger;
  metrics: DriverMetrics;
  /** Ends every pull. */
  stopping: AbortSignal;
}

interface Progress extends Turn {
  done: number;
  total: number;
  /** A caller stopped waiting, and is likely to ask again. */
  outlivedCaller?: boolean;
}

/** One way to get an image's files. */
interface Variant {
  digest: string;
  /** Absent for one that is stored. */
  pull?: Pick<PullJob, 'content' | 'access'>;
}

/** Ends a pull when the driver stops, when it loses its turn, or when `timer` runs out. Progress refreshes the timer. */
interface Watchdog {
  signal: AbortSignal;
  timer: NodeJS.Timeout;
}

// How long a stored image waits to hear whether its tag has moved.
const TAG_CHECK_MS = 3000;
// How long a pull waits for a silent one of the same image, from another repository, before it fetches its own.
const TWIN_STALL_MS = 30_000;
// Less than this is a trickle, which must not keep other pulls waiting.
const ADVANCE_BYTES = 64 * 1024;
// A pull that only trickles, or spins on an archive, would keep its image and its place among the pulls for ever.
const STUCK_MINUTES = 15;

/** Gets each image's tree. Callers share a pull, and it goes on when they stop waiting. */
export class Images {
  readonly #options: ImagesOptions;
  readonly #client: ImageClient;
  readonly #turns = new Turns();
  readonly #pulls = new Map<string, { progress: Progress; finished: Promise<void> }>();
  /** By digest, because different references may turn out to be one image. */
  readonly #fetching = new Map<string, Progress>();
  /** Only catalog files bring tags here. Each is looked up once in the life of the process. */
  readonly #checkedTags = new Set<string>();
  readonly #policies = new WeakMap<Catalog, SignaturePolicy>();

  constructor(options: ImagesOptions) {
    this.#options = options;
    this.#client = new ImageClient(options.registries);
  }

  /** The image's tree, if it can be had with no wait. */
  stored(grant: Grant): Tree | undefined {
    return digestOf(grant.image) || this.#checkedTags.has(this.nameOf(grant)) ? this.#named(grant) : undefined;
  }

  /** What the store calls the image. With a policy in it, the name is the record that the tree met that policy. */
  nameOf({ image, catalog }: Grant): string {
    const policy = this.#policyOf(catalog);
    return policy ? `${image} signed ${policy.digest}` : image;
  }

  /** `patience` ends the wait and not the pull. */
  async acquire(grant: Grant, priority: Priority, patience?: Patience): Promise<Lease> {
    for (;;) {
      const tree = this.stored(grant);
      if (tree) return { tree, release: this.#options.store.hold(tree.digest) };
      const { progress, finished } = this.#join(grant, priority);
      await unlessAborted(finished, patience?.(), () => {
        progress.outlivedCaller = true;
        return stillPulling(grant.image, progress);
      });
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#pulls.values()].map(({ finished }) => finished));
    await this.#client.close();
  }

  #policyOf(catalog: Catalog): SignaturePolicy | undefined {
    if (!isUnchecked(catalog)) return undefined;
    const policy =
      this.#policies.get(catalog) ?? new SignaturePolicy(demandsOf(catalog), this.#options.registries.trustedRoot);
    this.#policies.set(catalog, policy);
    return policy;
  }

  #named(grant: Grant): Tree | undefined {
    const tree = this.#options.store.named(this.nameOf(grant));
    return tree?.kind !== 'sealed' || this.#takesSealed(grant) ? tree : undefined;
  }

  /** The kernel parses a sealed image, so only a catalog of the cluster's may vouch for one. */
  #takesSealed({ catalog }: Grant): boolean {
    return namespaceOf(catalog) === undefined && !this.#options.sealed.obstacle();
  }

  #join(grant: Grant, priority: Priority) {
    // One tenant's wrong password must not fail another's pull.
    const key = JSON.stringify([this.nameOf(grant), namespaceOf(grant.catalog), grant.catalog.spec.pullSecret]);
    const running = this.#pulls.get(key);
    if (running) {
      if (priority === 'demand') this.#turns.raise(running.progress);
      return running;
    }
    const source = `${namespaceOf(grant.catalog)} ${grant.image.split('/')[0]}`;
    const progress: Progress = { priority, source, advancedAt: 0, done: 0, total: 0 };
    const finished = this.#turns
      .take(progress, (displaced) => this.#pull(grant, progress, displaced))
      .finally(() => {
        this.#pulls.delete(key);
        this.#options.metrics.pulling.dec();
      });
    this.#options.metrics.pulling.inc();
    this.#pulls.set(key, { progress, finished });
    return { progress, finished };
  }

  async #pull(grant: Grant, progress: Progress, displaced: AbortSignal): Promise<void> {
    const { store, metrics, log, onPressure, stopping } = this.#options;
    const { image } = grant;
    const stopTimer = metrics.pulls.startTimer({ priority: progress.priority });
    const watchdog = startWatchdog([stopping, displaced]);
    let cancelSpare: (() => void) | undefined;
    try {
      stopping.throwIfAborted();
      if (progress.priority === 'demand' && !this.#named(grant)) cancelSpare = expectPull();
      const get = async ({ digest, pull }: Variant) => {
        const release = store.hold(digest);
        try {
          if (pull && (await this.#fetch(image, digest, pull, progress, watchdog))) {
            const seconds = stopTimer({ result: 'success' });
            const { bytes, kind } = store.tree(digest) ?? {};
            log.info({ image, digest, kind, seconds, bytes, priority: progress.priority }, 'pulled');
            onPressure();
          }
          for (const name of [image, this.nameOf(grant)]) await store.name(name, digest);
          if (progress.outlivedCaller) setTimeout(store.hold(digest), KEEP_FOR_RETRY_MS).unref();
        } finally {
          release();
        }
      };
      const { first, instead } = await this.#resolve(grant, watchdog.signal);
      await get(first).catch(async (err) => get(await this.#insteadOfSealed(image, err, instead)));
      if (!digestOf(image)) this.#checkedTags.add(this.nameOf(grant));
    } catch (err) {
      if (stopping.aborted) throw err;
      stopTimer({ result: isDiskFull(err) ? 'disk-full' : err instanceof ImageError ? err.kind : 'error' });
      log.warn({ image, err }, 'pull failed');
      if (isDiskFull(err)) onPressure();
      if (!(err instanceof ImageError) || err.message.includes(image)) throw err;
      throw new ImageError(err.kind, `cannot pull ${image}: ${err.message}`);
    } finally {
      clearTimeout(watchdog.timer);
      cancelSpare?.();
    }
  }

  /** The variant to try first. Where that is sealed, `instead` gives the tar one. */
  async #resolve(grant: Grant, giveUp: AbortSignal): Promise<{ first: Variant; instead?: () => Promise<Variant> }> {
    const { image, catalog } = grant;
    const { store, credentialsOf, log } = this.#options;
    const lookUp = async (signal: AbortSignal, attempts?: number) => {
      const access = { credentials: await credentialsOf(catalog), tenant: namespaceOf(catalog) !== undefined };
      const open = async (reference: string, patience: Access) =>
        resolveImage(await this.#client.source(reference, { ...access, ...patience }));
      const variant = (content: Image | SealedImage) => ({ digest: content.digest, pull: { content, access } });
      const resolved = await open(image, { attempts, signal });
      const policy = this.#policyOf(catalog);
      if (policy)
        await signersOf(this.#client, parseReference(image), resolved.digest, policy, { ...access, attempts, signal });
      const instead = async () =>
        variant(await (await open(pinnedImage(image, resolved.digestFor()), { signal: giveUp })).select());
      if (!resolved.hasSealed() || store.tree(resolved.digestFor()) || !this.#takesSealed(grant)) {
        return { first: variant(await resolved.select()) };
      }
      return resolved.selectSealed().then(
        (sealed) => ({ first: variant(sealed), instead }),
        async (err) => ({ first: await this.#insteadOfSealed(image, err, instead) }),
      );
    };
    if (!this.#named(grant)) return lookUp(giveUp);
    try {
      return await lookUp(AbortSignal.timeout(TAG_CHECK_MS), 1);
    } catch (err) {
      const stored = this.#named(grant);
      if (!stored) throw err;
      log.warn({ image, err }, 'cannot check the tag; using the stored image');
      return { first: { digest: stored.digest } };
    }
  }

  /** A fault that a retry may mend is thrown, since the tar variant would most likely meet it too. */
  #insteadOfSealed(image: string, err: unknown, instead?: () => Promise<Variant>): Promise<Variant> {
    if (!instead || !(err instanceof ImageError) || err.retryable) throw err;
    this.#options.log.warn({ image, err }, 'cannot use the sealed variant; taking the tar one');
    return instead();
  }

  /** False if there was no need. */
  async #fetch(
    image: string,
    digest: string,
    { content, access }: NonNullable<Variant['pull']>,
    progress: Progress,
    { signal, timer }: Watchdog,
  ): Promise<boolean> {
    const { store, disk, registries, confinement, metrics } = this.#options;
    for (;;) {
      const twin = this.#fetching.get(digest);
      if (!twin || isStalled(twin, TWIN_STALL_MS)) break;
      timer.refresh();
      await sleep(50, undefined, { signal });
    }
    if (store.tree(digest)) return false;

    let marked = 0;
    const onProgress = (done: number, total: number) => {
      metrics.pulledBytes.inc(Math.max(0, done - progress.done));
      Object.assign(progress, { done, total });
      this.#options.onProgress?.(image, done, total);
      if (done - marked < ADVANCE_BYTES) return;
      marked = done;
      timer.refresh();
      progress.advancedAt = performance.now();
    };
    const listeners = { onProgress, onDeadMirrors: (hosts: string[]) => this.#client.markDead(hosts), confinement };
    const kind = 'blob' in content ? 'sealed' : 'unpacked';
    const job = { image: pinnedImage(image, digest), content, access, priority: progress.priority };
    progress.advancedAt = performance.now();
    this.#fetching.set(digest, progress);
    try {
      await withFallbacks(image, { ...registries, deadMirrors: await this.#client.deadMirrors() }, (settings) => {
        marked = 0;
        const fill = async (path: string) => {
          const size = await disk.guard(job.image, compressedBytes(content), progress, (full) =>
            pullTree({ ...job, settings, path }, { ...listeners, signal: AbortSignal.any([signal, full]) }),
          );
          // Only now that its digest is known to be right may the kernel see it.
          if (kind === 'sealed') checkSealed(path);
          return size;
        };
        return store.add(digest, fill, kind);
      });
    } finally {
      if (this.#fetching.get(digest) === progress) this.#fetching.delete(digest);
    }
    return true;
  }
}

function startWatchdog(ends: AbortSignal[]): Watchdog {
  const stuck = new AbortController();
  const giveUp = () => stuck.abort(new ImageError('unavailable', `no progress for ${STUCK_MINUTES} minutes`));
  return { signal: AbortSignal.any([...ends, stuck.signal]), timer: setTimeout(giveUp, STUCK_MINUTES * 60_000) };
}

function stillPulling(image: string, progress: Progress): CsiError {
  const { advancedAt, done, total } = progress;
  const megabytes = (bytes: number) => Math.round(bytes / 1e6);
  const received = total > 0 ? `${megabytes(done)} of ${megabytes(total)} MB so far` : 'no data from its registry yet';
  const state = advancedAt === 0 ? 'waiting for other pulls' : received;
  return new CsiError('DEADLINE_EXCEEDED', `still pulling ${image} (${state}); the pull goes on in the background`);
}
