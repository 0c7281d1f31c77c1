import type { Stamp } from '../../cache/metadata/clock.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Prefetcher } from '../../cache/prefetch/prefetcher.js';
import { isStoreError } from '../../store/errors.js';
import { S_IFDIR } from '../../store/formats/mode.js';
import { isOutage } from '../../store/wrappers/tally.js';
import { mapConcurrently } from '../../support/concurrency.js';
import type { Log } from '../../support/log.js';
import type { DirectoryItem, DirectoryRead, HandleId } from '../api.js';
import type { DirectoryAttrHints } from '../attributes/directory-attr-hints.js';
import { FsError } from '../errors.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import { digestOfName, packDigests, unpackDigests } from './name-digests.js';
import { isNameable, type Namespace } from './namespace.js';

const PARALLEL_HEADS = 128;
/** A batch is built synchronously, so its size bounds how long other calls wait. */
const LARGEST_BATCH = 256;
const DOTS = ['.', '..'];
const UNKNOWN_TYPE = 0;

export interface DirectoryHandleDeps {
  metadataCache: MetadataCache;
  prefetcher: Prefetcher;
  nodes: NodeTable;
  log: Log;
}

interface Candidate {
  name: string;
  /** Undefined for a name that this mount made. */
  entryName?: string;
  /** Its HEAD failed, so it is returned with no attributes and an unknown type. */
  isInDoubt?: boolean;
}

/** Where a handle is in its directory, for the next server. */
export interface SavedPosition {
  start: number;
  /** Each candidate's name and, if it differs, its entry's. A name that this mount made has a null entry. */
  window: (string | [string, string | null])[];
  /** How many pages came before. */
  passed: number;
}

export interface DirectoryParts {
  deps: DirectoryHandleDeps;
  names: Namespace;
  hints: DirectoryAttrHints;
}

/**
 * Streams a directory's names, holding only the latest pages. Each name is looked up again as it is handed out, so a
 * page that was fetched before a change cannot undo it.
 */
export class DirectoryHandle {
  private pages: AsyncGenerator<Candidate[], void> | undefined;
  /** The directory's key when the stream began. */
  private key = '';
  private since: Stamp = 0;
  /** The candidates from offset `start` on. */
  private window: Candidate[] = [];
  private start = 0;
  /** The digests of the names in each earlier page. */
  passed: string[] = [];
  private isResumed = false;
  private warned = false;
  /** After one HEAD meets an outage no more are sent, since each would cost a timeout. */
  private metOutage = false;

  constructor(
    private readonly parts: DirectoryParts,
    readonly id: HandleId,
    readonly node: Node,
    /** Given if the position must be kept for the next server. */
    private readonly onMoved?: (handle: DirectoryHandle) => void,
  ) {}

  get position(): SavedPosition {
    const window = this.window.map(({ name, entryName = null }): SavedPosition['window'][0] =>
      name === entryName ? name : [name, entryName],
    );
    return { start: this.start, window, passed: this.passed.length };
  }

  /** The offsets that the kernel has keep their names. A new listing follows them, less the names already given. */
  resume({ start, window, passed }: SavedPosition, pageAt: (index: number) => string): void {
    this.start = start;
    this.window = window.map((saved) =>
      typeof saved === 'string'
        ? { name: saved, entryName: saved }
        : { name: saved[0], entryName: saved[1] ?? undefined },
    );
    this.passed = Array.from({ length: passed }, (_, index) => pageAt(index));
    this.isResumed = start + window.length > 0;
  }

  async read(request: DirectoryRead): Promise<DirectoryItem[]> {
    if (request.offset === 0 || request.offset < this.start) [this.pages, this.isResumed] = [undefined, false];
    try {
      for (let offset = request.offset; this.node.isLinked && (await this.reach(offset));) {
        const { items, next, unknown } = this.parts.deps.metadataCache.table.batch(() => this.take(offset, request));
        if (items.length > 0 || (next === offset && !unknown)) return items;
        if (unknown) (await this.parts.names.find(this.node, unknown.name, this.since))[Symbol.dispose]();
        offset = next;
      }
      return [];
    } catch (error) {
      // A generator that has thrown reports `done` next, which would look like the end of the directory.
      this.pages = undefined;
      throw error;
    }
  }

  /** Moves the window to the offset. False if the directory ends before it. */
  private async reach(offset: number): Promise<boolean> {
    if (!this.pages) await this.begin();
    while (offset >= this.start + this.window.length) {
      const page = await this.pages?.next();
      // The pages of a renamed directory would miss what has already been moved.
      if (this.key !== this.node.key) throw new FsError('ESTALE', `${this.key} was renamed while it was being listed`);
      if (!page || page.done) return false;
      if (this.onMoved && this.window.length > 0) this.passed.push(packDigests(this.window));
      this.start += this.window.length;
      this.window = page.value;
      this.onMoved?.(this);
    }
    return true;
  }

  private async begin(): Promise<void> {
    this.key = this.node.key;
    this.metOutage = false;
    this.since = this.parts.names.horizonIn(this.node);
    const given = new Set<number>();
    if (this.isResumed) {
      for (const page of [...this.passed, packDigests(this.window)])
        for (const digest of unpackDigests(page)) given.add(digest);
      await this.describe(this.window);
    } else {
      [this.window, this.start, this.passed] = [[], 0, []];
      this.onMoved?.(this);
    }
    this.pages = this.candidates(given);
  }

  private take(offset: number, request: DirectoryRead): { items: DirectoryItem[]; next: number; unknown?: Candidate } {
    const { names, deps } = this.parts;
    const items: DirectoryItem[] = [];
    let next = offset;
    for (const candidate of this.window.slice(offset - this.start, offset - this.start + LARGEST_BATCH)) {
      const { name, entryName, isInDoubt } = candidate;
      if (DOTS.includes(name)) {
        if (!request.fits(name)) break;
        items.push({ name, ino: ((name === '..' && this.node.parent) || this.node).ino, type: S_IFDIR, next: ++next });
        continue;
      }
      const result = names.peek(this.node, name, this.since);
      if (!result || (!isInDoubt && names.mayHaveGrown(this.node, name, result)))
        return { items, next, unknown: candidate };
      const hidden = entryName !== undefined && result.entryName !== undefined && result.entryName !== entryName;
      if (result.kind === 'absent' || hidden) {
        if (hidden && entryName === name) this.warn(`${name} is hidden by a directory of the same name`);
        next++;
        continue;
      }
      if (!request.fits(name)) break;
      using node = names.nodeFor(this.node, name, result);
      if (!node) continue;
      const withEntry = request.withEntries && !isInDoubt && !deps.nodes.isOverfull;
      const entry = withEntry ? names.entryOf(node.retain()) : undefined;
      items.push({ name, ino: node.ino, type: isInDoubt ? UNKNOWN_TYPE : node.type, next: ++next, entry });
    }
    return { items, next };
  }

  private async *candidates(given: Set<number>): AsyncGenerator<Candidate[], void> {
    const { deps, names } = this.parts;
    const local = names.localNames(this.node);
    deps.metadataCache.table.times.noteRead(this.key);
    await deps.prefetcher.directoryOpened(this.key);
    let first = [...DOTS, ...[...local].filter(isNameable)].map((name): Candidate => ({ name }));
    for await (const entryNames of deps.metadataCache.entryNames(this.key, this.since)) {
      const listed = entryNames.flatMap((entryName) => this.candidateFor(entryName));
      const all = [...first, ...listed.filter(({ name }) => !local.has(name))];
      const page = given.size > 0 ? all.filter(({ name }) => !given.has(digestOfName(name))) : all;
      if (first.length > 0) deps.prefetcher.directoryListed(this.key);
      first = [];
      await this.describe(page);
      yield page;
    }
  }

  private candidateFor(entryName: string): Candidate[] {
    const name = this.parts.deps.metadataCache.nameInMount(this.key, entryName);
    if (isNameable(name)) return [{ name, entryName }];
    this.warn(`the key ${JSON.stringify(entryName)} is skipped, since no path can name it`);
    return [];
  }

  private async describe(page: Candidate[]): Promise<void> {
    const { names, hints } = this.parts;
    const { node, since } = this;
    let entries = page.filter(({ name }) => !DOTS.includes(name));
    if (entries.length === 0) return;
    if (await hints.showsDetails(node, since)) this.parts.deps.prefetcher.directoryDescribed(this.key);
    else {
      const inUse = entries.filter(({ name }) => node.children?.has(name));
      entries = inUse.filter(({ name }) => names.mayHaveGrown(node, name, names.peek(node, name, since)));
    }
    // While one member of a store is down, its files give an error, but their directory can still be listed.
    await mapConcurrently(entries, PARALLEL_HEADS, async (candidate) => {
      candidate.isInDoubt = this.metOutage;
      try {
        if (!this.metOutage) (await names.find(node, candidate.name, since, false))[Symbol.dispose]();
      } catch (error) {
        if (!isStoreError(error) || !isOutage(error)) throw error;
        candidate.isInDoubt = this.metOutage = true;
      }
    });
  }

  private warn(problem: string): void {
    if (!this.warned) this.parts.deps.log.warn(`In ${this.node.key || 'the root'}, ${problem}.`);
    this.warned = true;
  }
}
