import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CatalogSet } from '../../catalog/catalog-set.ts';
import { decodeText } from '../../catalog/documents.ts';
import { putTool } from '../../catalog/edit.ts';
import { parseCatalogs } from '../../catalog/parse.ts';
import { CatalogError, formatProblem } from '../../catalog/problem.ts';
import type { Tool } from '../../catalog/schema.ts';
import { physicalPath } from './destination.ts';
import type { Report } from './report.ts';

const LOCK_WAIT_MS = 10_000;

/** A catalog file that gets one entry. It need not exist yet. */
export class CatalogFile {
  readonly #file: string;
  readonly #catalogName: string | undefined;

  constructor(file: string, catalogName?: string) {
    if (fs.statSync(file, { throwIfNoEntry: false })?.isDirectory()) {
      throw new Error(`-c ${file} is a folder; name the file that gets the entry, such as ${join(file, 'tools.yaml')}`);
    }
    this.#file = file;
    this.#catalogName = catalogName;
  }

  /** The tools of the catalog that is being edited. */
  tools(): Tool[] {
    const catalogs = this.#parse(this.#read());
    const chosen = catalogs.find(({ metadata }) => catalogs.length === 1 || metadata.name === this.#catalogName);
    return chosen?.spec.tools ?? [];
  }

  /** Throws if `put` would fail, or would leave a catalog that no longer loads. */
  check(tool: Tool, report: Report): void {
    const text = this.#read();
    const problemsOf = (version: string | undefined) => new CatalogSet(this.#parse(version)).problems();
    const known = new Set(problemsOf(text).map(({ message }) => message));
    const added = problemsOf(this.#edit(text, tool)).filter(({ message }) => !known.has(message));
    const faults = added.filter(({ field }) => !field.endsWith('.requires'));
    if (faults.length > 0) throw new CatalogError(faults);
    for (const problem of added) report.warn('This file loads only together with another', formatProblem(problem));

    let nearest = physicalPath(this.#file);
    while (!fs.existsSync(nearest)) nearest = dirname(nearest);
    for (const path of text === undefined ? [nearest] : [nearest, dirname(nearest)]) {
      try {
        fs.accessSync(path, fs.constants.W_OK);
      } catch (cause) {
        throw new Error(`cannot change ${this.#file}: ${path} is not writable`, { cause });
      }
    }
  }

  /**
   * Reads, edits and replaces the file while holding a lock, so that packs side by side lose no entry. The lock file
   * becomes the catalog by one rename, so a reader sees all of the change or none.
   */
  async put(tool: Tool): Promise<void> {
    const target = physicalPath(this.#file);
    const lock = join(dirname(target), `.${basename(target)}.lock`);
    fs.mkdirSync(dirname(target), { recursive: true });
    const descriptor = await acquire(lock);
    try {
      const old = fs.statSync(target, { throwIfNoEntry: false });
      fs.writeFileSync(descriptor, this.#edit(this.#read(), tool));
      if (old) fs.fchmodSync(descriptor, old.mode);
      if (old && process.getuid?.() === 0 && old.uid !== 0) fs.fchownSync(descriptor, old.uid, old.gid);
      fs.fsyncSync(descriptor);
      fs.renameSync(lock, target);
    } catch (error) {
      fs.rmSync(lock, { force: true });
      throw error;
    } finally {
      fs.closeSync(descriptor);
    }
  }

  #read(): string | undefined {
    return fs.existsSync(this.#file) ? decodeText(fs.readFileSync(this.#file), this.#file) : undefined;
  }

  #parse(text: string | undefined) {
    if (!text?.replace(/#.*/g, '').trim()) return [];
    const { catalogs, problems } = parseCatalogs(text, this.#file);
    if (problems.length > 0) throw new CatalogError(problems);
    return catalogs;
  }

  #edit(text: string | undefined, tool: Tool): string {
    return putTool(text, tool, { file: this.#file, catalogName: this.#catalogName });
  }
}

async function acquire(lock: string): Promise<number> {
  for (const deadline = Date.now() + LOCK_WAIT_MS; ; await sleep(20)) {
    try {
      return fs.openSync(lock, 'wx');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
      if (Date.now() > deadline) throw new Error(`${lock} is in the way. If no other pack is running, delete it.`);
    }
  }
}
