// A handle reads the one version that it opened, plus what this mount has written to it since.
import { LRUCache } from 'lru-cache';
import type { BlockCache } from '../../cache/blocks/block-cache.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Prefetcher } from '../../cache/prefetch/prefetcher.js';
import type { Reader } from '../../cache/prefetch/read-ahead.js';
import type { ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { sameBytes } from '../../store/versions.js';
import type { Log } from '../../support/log.js';
import type { Writeback } from '../../writeback/api.js';
import type { FileState } from '../../writeback/file-state.js';
import type { DirtySegment } from '../../writeback/staging/dirty-segment.js';
import type { Loan } from '../api.js';
import { FsError } from '../errors.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';

const NOTHING: Loan = { chunks: [], release: () => undefined };
/** How many times an open retries with a newer version, if others keep replacing the object. */
const CHASES = 3;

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

  constructor(private readonly deps: ReadingDeps) {}

  /** Checks that the node's version still exists, since the lookup may have been answered from the cache. */
  async verify(node: Node, forWriting: boolean): Promise<void> {
    const { metadataCache, nodes } = this.deps;
    const { file } = node;
    const { origin } = file;
    if (!origin || this.isOurs(file)) return;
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
    nodes.detach(node);
    for (let chase = 0; found && !forWriting && chase < CHASES && !(await this.canRead(found)); chase++) {
      found = await metadataCache.refresh(origin.key);
    }
    if (found) this.justFound.set(found.key, found.version);
    throw new FsError('ESTALE');
  }

  async read(file: FileState, offset: number, length: number, reader?: Reader): Promise<Loan> {
    for (;;) {
      requireWrites(file);
      const { origin } = file;
      try {
        return await this.readOnce(file, offset, Math.min(length, file.size - offset), reader);
      } catch (error) {
        // A refusal moves the staging files away, perhaps under this read.
        requireWrites(file);
        if (!origin || !isGone(error)) throw error;
        if (await this.followOrigin(file, origin)) continue;
        throw new FsError('ESTALE', `${origin.key} was replaced or deleted while it was open: open it again`);
      }
    }
  }

  /** Runs `unlink` once the handles that are open on the file no longer need its object. */
  async withoutOrigin<T>(file: FileState, unlink: () => T): Promise<T> {
    const { writeback, log } = this.deps;
    const needed = () => file.openHandles > 0 && !file.failure && file.needsOrigin;
    while (needed()) {
      // An upload under way would replace the object in the middle of the download.
      if (writeback.pending.changeOf(file)) {
        await writeback.waiters.wait(file);
        continue;
      }
      const { origin, revision } = file;
      let segment: DirtySegment | undefined;
      try {
        segment = await writeback.staged.download(file, () => file.openHandles > 0);
      } catch (error) {
        log.warn(`${file.key} is removed while open, and its readers will get ESTALE: ${String(error)}`);
        break;
      }
      if (!segment) continue;
      if (file.revision === revision && file.origin?.version === origin?.version) {
        // Keep the download only if the file was in fact unlinked. On a linked file it would be uploaded.
        const result = unlink();
        if (file.unlinked && file.openHandles > 0) file.keepOriginIn(segment);
        else segment.discard();
        return result;
      }
      segment.discard();
    }
    return unlink();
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
    if (content.origin && content.extents(span).every(({ source }) => source === 'origin')) {
      const loan = blocks.read(content.origin, offset, length);
      reader?.note(content.origin, offset, length);
      return await loan;
    }
    const chunks = blocks.pool.takeMany(length);
    await content.fill(span, chunks, blocks);
    return { chunks, release: () => chunks.forEach((chunk) => blocks.pool.give(chunk)) };
  }

  /** The origin is gone. True if the file has another with the same bytes: our own upload, or a change of metadata. */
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
    return movedOn();
  }
}
