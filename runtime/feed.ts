/** A value that changes while a server runs. */
export interface Source<T> {
  current(): T;
  /** Calls `listener` after each later change; it must not throw. Returns the way to unsubscribe. */
  subscribe(listener: (value: T) => void): () => void;
  close(): void;
}

/** The writing end of a Source. */
export class Feed<T> implements Source<T> {
  #value: T;
  readonly #listeners = new Set<(value: T) => void>();
  readonly #closing = new AbortController();

  constructor(initial: T) {
    this.#value = initial;
  }

  /** Aborted by `close`: whatever fills the feed stops on it. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  current(): T {
    return this.#value;
  }

  publish(value: T): void {
    this.#value = value;
    for (const listener of this.#listeners) listener(value);
  }

  subscribe(listener: (value: T) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  close(): void {
    this.#listeners.clear();
    this.#closing.abort();
  }
}
