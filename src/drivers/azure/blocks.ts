// Block ids. Azure has no multipart upload ids, only staged blocks, so each block id embeds our upload id.
import { createHash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Call, MultipartUpload } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import type { Container } from './container.js';
import { hasCode } from './errors.js';

export const MAX_BLOCKS = 50_000;
/** These have 36 characters, like the UUIDs of most other writers. */
const OUR_ID = /^bm-[0-9a-f]{16}-[0-9a-f]{16}$/;
/** With fewer bytes, two writers could well pick one id, and one would commit the other's block. */
const SHORTEST_ID = 3;
const REMEMBERED_UPLOADS = 1000;

/** The blocks and their commit must all name one encryption scope, so the upload's id holds it. */
export function newUpload(key: string, scope: string | undefined): MultipartUpload {
  return { key, id: randomBytes(8).toString('hex') + (scope === undefined ? '' : `:${scope}`) };
}

export function scopeOf({ id }: MultipartUpload): string | undefined {
  return id.split(':')[1];
}

/** Not one of `OUR_ID`: whoever has the link can stage other bytes under it. */
export function linkedBlockId({ id }: MultipartUpload, number: number): string {
  return btoa(`bl-${id.slice(0, 16)}-${number.toString(16).padStart(16, '0')}`);
}

/** A content id for a blob that was committed in blocks, and so has no MD5. Only our own block ids are trusted. */
export function contentIdOfBlocks(ids: string[]): { contentId?: string } {
  if (ids.length === 0 || !ids.every((id) => OUR_ID.test(Buffer.from(id, 'base64').toString()))) return {};
  return { contentId: `blocks:${createHash('sha256').update(ids.join()).digest('base64')}` };
}

/**
 * All the ids on a blob must be of one length, and another tool's abandoned blocks stay for a week. Only a commit would
 * discard them, and it would change the blob. So an upload that meets them takes on their length.
 */
export class BlockIds {
  /** By upload id. */
  private readonly adopted = new LRUCache<string, { length: number; taken: Set<string> }>({ max: REMEMBERED_UPLOADS });

  constructor(private readonly container: Container) {}

  /** Stages a block under a new id, and returns the id. */
  async stage(upload: MultipartUpload, send: (id: string) => Promise<unknown>, call?: Call): Promise<string> {
    const id = this.next(upload);
    try {
      await send(id);
      return id;
    } catch (error) {
      if (!hasCode(error, 'InvalidBlobOrBlock', 'InvalidBlockId')) throw error;
      const ids = await this.idsOn(upload.key, call);
      const length = Buffer.byteLength(ids[0] ?? id, 'base64');
      if (length === Buffer.byteLength(id, 'base64')) throw error;
      if (length < SHORTEST_ID) {
        const cure = 'Write a small file to that name first, which discards them';
        throw new StoreError(
          'invalid',
          `${upload.key} has another tool's blocks, with ids too short to match. ${cure}`,
        );
      }
      if (this.adopted.get(upload.id)?.length !== length) this.adopted.set(upload.id, { length, taken: new Set(ids) });
    }
    const matching = this.next(upload);
    await send(matching);
    return matching;
  }

  forget(upload: MultipartUpload): void {
    this.adopted.delete(upload.id);
  }

  /** Unique, so that a late attempt cannot replace a newer block, and an id identifies its content. */
  private next(upload: MultipartUpload): string {
    const adopted = this.adopted.get(upload.id);
    if (!adopted) return btoa(`bm-${upload.id.slice(0, 16)}-${randomBytes(8).toString('hex')}`);
    let id: string;
    do id = randomBytes(adopted.length).toString('base64');
    while (adopted.taken.has(id));
    adopted.taken.add(id);
    return id;
  }

  /** The uncommitted ones come first. */
  private async idsOn(name: string, call?: Call): Promise<string[]> {
    const { uncommittedBlocks = [], committedBlocks = [] } = await this.container.send(name, call, () =>
      this.container.blob(name).getBlockList('all', { abortSignal: call?.signal }),
    );
    return [...uncommittedBlocks, ...committedBlocks].map((block) => block.name);
  }
}
