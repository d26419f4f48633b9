import { setMaxListeners } from 'node:events';
import type { Logger } from './log.ts';

/** What a server waits for before it is ready, and what it must close when it stops. */
export class Lifecycle {
  readonly #log: Logger;
  readonly #stopping = new AbortController();
  readonly #checks = new Map<string, () => boolean>();
  readonly #closers: (() => unknown)[] = [];

  constructor(log: Logger) {
    this.#log = log;
    setMaxListeners(0, this.#stopping.signal);
  }

  /** Aborted as soon as the server is asked to stop, before anything is closed. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  /** While `check` is false, /readyz fails and names `what` as the thing it waits for. */
  readyWhen(what: string, check: () => boolean): void {
    this.#checks.set(what, check);
  }

  /** Closers are awaited one by one, the last registered first. */
  onClose(closer: () => unknown): void {
    this.#closers.push(closer);
  }

  /** Empty when the server is ready. */
  waitingFor(): string[] {
    if (this.signal.aborted) return ['shutdown'];
    return [...this.#checks].filter(([, check]) => !check()).map(([what]) => what);
  }

  stop(): void {
    this.#stopping.abort();
  }

  /** Runs every closer, even after one that fails, and tells whether all succeeded. */
  async close(): Promise<boolean> {
    this.stop();
    let clean = true;
    for (const closer of this.#closers.splice(0).reverse()) {
      try {
        await closer();
      } catch (err) {
        this.#log.error({ err }, 'could not close cleanly');
        clean = false;
      }
    }
    return clean;
  }
}
