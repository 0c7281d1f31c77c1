// A handle reads the one version that it opened, plus what this mount has written to it and others have appended since.
import { LRUCache } from 'lru-cache';
import type { BlockCache } from '../../cache/blocks/block-cache.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Prefetcher } from '../../cache/prefetch/prefetcher.js';
import type { Reader } from '../../cache/prefetch/read-ahead.js';
import type { ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { sameBytes } from '../../store/versions.js';
import type { Log } from '../../support/log.js';
import { MiB } from '../../support/units.js';
import type { Writeback } from '../../writeback/api.js';
import type { FileState } from '../../writeback/file-state.js';
import type { Loan } from '../api.js';
import { briefly } from '../briefly.js';
import { FsError } from '../errors.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { Growth } from './growth.js';

const NOTHING: Loan = { chunks: [], release: () => undefined };
/** How many times an open retries with a newer version, if others keep replacing the object. */
const CHASES = 3;
/** How many versions a read tries, if others keep appending. */
const MOST_VERSIONS = 100;
/**
 * The kernel locks a directory while a name in it is removed. So the call waits only for this many milliseconds of the
 * download of an open file that is over this size.
 */
const REMOVAL = { size: MiB, wait: 1000 };

export type Access = 'read' | 'write' | 'append';

export interface ReadingDeps {
  metadataCache: MetadataCache;
  blocks: BlockCache;
  prefetcher: Prefetcher;
  writeback: Writeback;
  nodes: NodeTable;
  log: Log;
}

function isGone(error: unknown): boolean {
  return isStoreError(error, 'precondition', 'not-found');
}

function requireWrites(file: FileState): void {
  if (file.lostWrites) throw new FsError('ESTALE');
}

export class Reading {
  /**
   * Versions that an open saw just before it failed with ESTALE. The kernel retries once, so the retry skips the
   * check.
   */
  private readonly justFound = new LRUCache<string, string>({ max: 1000, ttl: 1000 });

  /** For a file whose origin is gone: a later version that begins with its bytes. */
  private readonly extensions = new WeakMap<FileState, { of: string; object: ObjectInfo }>();

  constructor(
    private readonly deps: ReadingDeps,
    readonly growth: Growth,
  ) {}

  /** Checks that the node's version still exists, since the lookup may have been answered from the cache. */
  async verify(node: Node, access: Access): Promise<void> {
    const { metadataCache, nodes } = this.deps;
    const { file } = node;
    const { origin } = file;
    if (!origin || node.followsObject || this.isOurs(file)) return;
    const forWriting = access !== 'read';
    const isRetry = this.justFound.has(origin.key);
    if (!forWriting) this.deps.prefetcher.fileOpened(origin);
    if (this.justFound.get(origin.key) === origin.version) {
      this.justFound.delete(origin.key);
      return;
    }
    if (!forWriting && (await this.canRead(origin))) return;

    let found = await metadataCache.refresh(origin.key);
    if (file.origin?.version !== origin.version || this.isOurs(file) || found?.version === origin.version) return;
    if (found && sameBytes(found, origin)) {
      file.replaceOrigin({ ...found, details: origin.details });
      return;
    }
    if (found && this.growth.mayHaveGrown(node, found)) await this.growth.follow(node, found);
    const followed = node.file.origin?.version;
    if (followed !== origin.version || this.isOurs(file)) {
      // ESTALE has the kernel learn the new size, but only once. An append needs none, unless it is to be read here.
      if (access === 'append' ? isRetry || node.readers === 0 : access === 'read' && isRetry) return;
      throw this.retryOf(origin.key, followed);
    }
    // The appends will be merged onto whichever version is there by then.
    if (access === 'append' && isRetry) return;
    nodes.supersede(node);
    for (let chase = 0; found && !forWriting && chase < CHASES && !(await this.canRead(found)); chase++) {
      found = await metadataCache.refresh(origin.key);
    }
    throw this.retryOf(origin.key, found?.version);
  }

  /** The error that has the kernel look a name up and open it again. `version` is known to be there. */
  retryOf(key: string, version = ''): FsError {
    this.justFound.set(key, version);
    return new FsError('ESTALE');
  }

  async read(file: FileState, offset: number, length: number, reader?: Reader): Promise<Loan> {
    if (offset < file.size) this.growth.noteSeen(file, offset);
    for (let tries = 1; ; tries++) {
      requireWrites(file);
      const { origin } = file;
      try {
        return await this.readOnce(file, offset, Math.min(length, file.size - offset), reader);
      } catch (error) {
        // A refusal moves the staging files away, perhaps under this read.
        requireWrites(file);
        // So does one of the file that this is a snapshot of.
        if (file.unlinked && (error as NodeJS.ErrnoException).code === 'ENOENT') throw new FsError('ESTALE');
        if (!origin || !isGone(error)) throw error;
        if (tries < MOST_VERSIONS && (await this.followOrigin(file, origin))) continue;
        throw new FsError('ESTALE', `${origin.key} was replaced or deleted while it was open: open it again`);
      }
    }
  }

  /** Runs `unlink`, and sees that the file's object stays until the handles that are open on it no longer need it. */
  async withoutOrigin<T>(file: FileState, unlink: () => T): Promise<T> {
    const { writeback } = this.deps;
    const needed = () => file.openHandles > 0 && !file.failure && file.needsOrigin;
    // An upload under way would replace the object in the middle of the download.
    while (needed() && writeback.pending.changeOf(file)) await writeback.waiters.wait(file);
    const result = unlink();
    const { origin } = file;
    if (!origin || !file.unlinked || !needed()) return result;
    const download = this.keepOrigin(file).finally(writeback.pending.hold(origin.key));
    await (origin.size > REMOVAL.size ? briefly(download, REMOVAL.wait) : download);
    return result;
  }

  /** For a file that the last server had unlinked, and whose object is yet to go. */
  resumeKeepingOrigin(file: FileState): void {
    const { pending } = this.deps.writeback;
    const { origin } = file;
    if (!origin || !file.unlinked || file.openHandles === 0 || file.failure || !file.needsOrigin) return;
    if (pending.get(origin.key)) void this.keepOrigin(file).finally(pending.hold(origin.key));
  }

  private async keepOrigin(file: FileState): Promise<void> {
    const { writeback, log } = this.deps;
    try {
      const segment = await writeback.staged.download(file, () => file.openHandles > 0);
      if (segment && file.openHandles > 0) file.keepOriginIn(segment);
      else segment?.discard();
    } catch (error) {
      log.warn(`${file.key} is removed while open, and its readers will get ESTALE: ${String(error)}`);
    }
  }

  private isOurs(file: FileState): boolean {
    return file.isDirty || file.unlinked || this.deps.writeback.pending.changeOf(file) !== undefined;
  }

  /** Fetching the first block proves that the version exists, and is what nearly every reader wants next. */
  private async canRead(object: ObjectInfo): Promise<boolean> {
    const { blocks } = this.deps;
    if (blocks.hasAll(object)) return true;
    if (!blocks.lacksStart(object)) return false;
    try {
      (await blocks.read(object, 0, 1)).release();
      return true;
    } catch (error) {
      if (isGone(error)) return false;
      throw error;
    }
  }

  private async readOnce(file: FileState, offset: number, length: number, reader?: Reader): Promise<Loan> {
    if (length <= 0) return NOTHING;
    const { blocks } = this.deps;
    using content = file.content();
    const span = [offset, offset + length] as const;
    const extension = this.extensions.get(file);
    const stored = extension?.of === file.origin?.version ? extension?.object : content.origin;
    if (stored && content.extents(span).every(({ source }) => source === 'origin')) {
      const loan = blocks.read(stored, offset, length);
      reader?.note(stored, offset, length);
      return await loan;
    }
    const chunks = blocks.pool.takeMany(length);
    await content.fill(span, chunks, { read: (origin, ...range) => blocks.read(stored ?? origin, ...range) });
    return { chunks, release: () => chunks.forEach((chunk) => blocks.pool.give(chunk)) };
  }

  /** The origin is gone. True if another version has its bytes: our own upload, a change of metadata, or an append. */
  private async followOrigin(file: FileState, gone: ObjectInfo): Promise<boolean> {
    const { writeback, metadataCache } = this.deps;
    const movedOn = () => file.origin?.version !== gone.version || file.origin.key !== gone.key;
    for (let claim; !movedOn() && (claim = writeback.pending.claimOn(file));) {
      const transient = await claim.nextUpdate();
      if (transient) throw transient;
    }
    if (movedOn() || (file.unlinked && !file.needsOrigin)) return true;
    const found = await metadataCache.refresh(gone.key);
    if (!movedOn() && found && found.version !== gone.version && sameBytes(found, gone)) {
      file.replaceOrigin({ ...found, details: gone.details });
    }
    if (movedOn()) return true;
    const object = await this.growth.extensionOf(file, gone, found);
    if (object) this.extensions.set(file, { of: gone.version, object });
    return object !== undefined;
  }
}
