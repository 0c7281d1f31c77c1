// Lets a node follow an object that others append to. That needs proof that the object only grew, since the node's
// readers and the kernel keep the bytes that they have.
import { LRUCache } from 'lru-cache';
import type { BlockCache } from '../../cache/blocks/block-cache.js';
import { BLOCK_SIZE } from '../../cache/memory.js';
import { stamp, type Stamp } from '../../cache/metadata/clock.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { beginsWith, includesAppend, lineageOf, type Append } from '../../store/formats/lineage.js';
import { S_IFREG } from '../../store/formats/mode.js';
import { sameBytes } from '../../store/versions.js';
import { piecesOf, type Span } from '../../support/ranges.js';
import { MiB } from '../../support/units.js';
import type { FileState } from '../../writeback/file-state.js';
import { briefly } from '../briefly.js';
import type { Node } from '../node.js';

/** The most bytes that are fetched only to be compared. */
const MOST_COMPARED = 16 * MiB;
/** How many newer versions are tried, if each is gone before it can be compared. */
const CHASES = 3;

export interface GrowthDeps {
  metadataCache: MetadataCache;
  blocks: BlockCache;
}

const nameOf = ({ key, version }: ObjectInfo) => `${version}\0${key}`;

export class Growth {
  /** The lowest offset of each file whose bytes a reader or the kernel may have. */
  private readonly seenFrom = new WeakMap<FileState, number>();
  /** The last append of each version that was followed. An origin keeps its details only in a marked directory. */
  private readonly lastAppends = new LRUCache<string, Append>({ max: 1000 });

  constructor(private readonly deps: GrowthDeps) {}

  noteSeen(file: FileState, offset: number): void {
    if (offset < this.firstSeenOf(file)) this.seenFrom.set(file, offset);
  }

  firstSeenOf(file: FileState): number {
    return this.seenFrom.get(file) ?? Infinity;
  }

  /** A handle that writes in place keeps its version, so that its flush cannot undo another writer's appends. */
  mayFollow(node: Node): boolean {
    const { file } = node;
    const isClean = file.isStored && !file.draft && !file.failure;
    return isClean && node.isLinked && node.type === S_IFREG && node.editors === 0 && !node.isOutdated;
  }

  /** Whether `follow` must be tried before the node's name is given to this object. */
  mayHaveGrown(node: Node, object: ObjectInfo): boolean {
    const { origin } = node.file;
    if (!origin || sameBytes(origin, object) || node.followsObject || !this.mayFollow(node)) return false;
    // A listing may be older than the version that an open file has followed to.
    return object.size > origin.size || node.file.openHandles > 0;
  }

  /** Whether the node's attributes must keep up with its object while it is open. */
  isFollowed(node: Node): boolean {
    return node.readers > 0 && !node.followsObject && this.mayFollow(node);
  }

  /** For the attributes of an open file: follows its object, unless that was tried after `since`. It never fails. */
  async catchUp(node: Node, since: Stamp): Promise<void> {
    const { origin } = node.file;
    if (!origin || node.checked >= since || !this.isFollowed(node)) return;
    const known = this.deps.metadataCache.entryAt(origin.key);
    const isCurrent = known && known.checked >= since && known.object?.version === origin.version;
    node.checked = isCurrent ? known.checked : stamp();
    if (!isCurrent) await briefly(this.follow(node));
  }

  /** Moves the node to its object's current version if that only grew, and marks it outdated if it did not. */
  async follow(node: Node, described?: ObjectInfo): Promise<void> {
    const { file } = node;
    const { origin } = file;
    if (!origin) return;
    const found = described ?? (await this.deps.metadataCache.refresh(origin.key));
    if (found && sameBytes(found, origin)) return;
    const grown = await this.extensionOf(file, origin, found);
    if (file.origin?.version !== origin.version || !this.mayFollow(node)) return;
    if (!grown) {
      node.isOutdated = true;
      node.checked = 0;
      return;
    }
    const last = lineageOf(grown)?.appends.at(-1);
    if (last) this.lastAppends.set(nameOf(grown), last);
    this.deps.blocks.carryOver({ ...origin, size: origin.size - (origin.size % BLOCK_SIZE) }, grown);
    file.replaceOrigin({ ...grown, details: origin.details && grown.details });
    node.hasOthersAppends = true;
  }

  /** `found`, or a version after it, if that begins with the bytes of `origin`. */
  async extensionOf(file: FileState, origin: ObjectInfo, found: ObjectInfo | undefined) {
    for (let chase = 0; found && found.size > origin.size && chase < CHASES; chase++) {
      try {
        return (await this.hasOnlyGrown(file, origin, found)) ? found : undefined;
      } catch (error) {
        if (!isStoreError(error, 'precondition', 'not-found')) throw error;
        found = await this.deps.metadataCache.refresh(origin.key);
      }
    }
    return undefined;
  }

  private async hasOnlyGrown(file: FileState, origin: ObjectInfo, found: ObjectInfo): Promise<boolean> {
    const lineage = lineageOf(found);
    const last = lineageOf(origin)?.appends.at(-1) ?? this.lastAppends.get(nameOf(origin));
    if (beginsWith(lineage, origin) || (last && includesAppend(lineage, last))) return true;
    // A version that came from a listing has no lineage to go by. If the key has had only appends since before it was
    // stored, what is left to rule out is a restored copy, which matters only where bytes were seen.
    if (lineage && lineage.since <= origin.modified / 1000) {
      const start = Math.min(this.firstSeenOf(file), origin.size);
      return this.haveEqualBytes(origin, found, [start, origin.size]);
    }
    return file.openHandles > 0 && this.haveEqualBytes(origin, found, [0, origin.size]);
  }

  /** `origin` is gone from the bucket, so this is false unless the span is cached. */
  private async haveEqualBytes(origin: ObjectInfo, found: ObjectInfo, span: Span): Promise<boolean> {
    const { blocks } = this.deps;
    if (span[1] - span[0] > MOST_COMPARED) return false;
    for (let at = span[0]; at < span[1]; at += BLOCK_SIZE - (at % BLOCK_SIZE)) {
      if (!blocks.has(origin, Math.floor(at / BLOCK_SIZE))) return false;
    }
    for (const [start, end] of piecesOf(span, MiB)) {
      const before = await this.copyOf(origin, start, end);
      if (!before.equals(await this.copyOf(found, start, end))) return false;
    }
    return true;
  }

  private async copyOf(object: ObjectInfo, start: number, end: number): Promise<Buffer> {
    const loan = await this.deps.blocks.read(object, start, end - start);
    const bytes = Buffer.concat(loan.chunks);
    loan.release();
    return bytes;
  }
}
