// Block ids. Azure has no multipart upload ids, only staged blocks, so each block id embeds our upload id.
import { createHash, randomBytes } from 'node:crypto';

/** All the ids staged on a blob must be of one length. These have 36 characters, like the UUIDs of other writers. */
const OUR_ID = /^bm-[0-9a-f]{16}-[0-9a-f]{16}$/;

export function newUploadId(): string {
  return randomBytes(8).toString('hex');
}

/** Unique, so that a late attempt cannot replace a newer block, and an id identifies its content. */
export function newBlockId(uploadId: string): string {
  return btoa(`bm-${uploadId}-${randomBytes(8).toString('hex')}`);
}

/** A content id for a blob that was committed in blocks, and so has no MD5. Only our own block ids are trusted. */
export function contentIdOfBlocks(ids: string[]): { contentId?: string } {
  if (ids.length === 0 || !ids.every((id) => OUR_ID.test(Buffer.from(id, 'base64').toString()))) return {};
  return { contentId: `blocks:${createHash('sha256').update(ids.join()).digest('base64')}` };
}
