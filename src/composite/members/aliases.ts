// The names of the files that this process is using. A listing without metadata cannot show that a file has only moved,
// and a mount would take it for another. So such an entry gets a HEAD, if someone here may have the file open.
import { LRUCache } from 'lru-cache';
import { mapConcurrently } from '../../support/concurrency.js';
import type { ObjectInfo, ObjectRef } from '../../store/driver.js';
import { sameBytes } from '../../store/versions.js';

const REMEMBERED_FILES = 10_000;
/** More than an object's metadata has room for, for a file that stays open through many moves. */
const MAX_NAMES = 16;
const PARALLEL_HEADS = 16;

export class Aliases {
  private readonly inUse = new LRUCache<string, ObjectInfo>({ max: REMEMBERED_FILES });

  /** Notes the object, and gives it the names that its bytes are known to have had. */
  note<T extends ObjectInfo>(object: T): T {
    const { key, version, size } = object;
    const known = this.inUse.get(key);
    const isSame = known && size > 0 && sameBytes(known, object);
    const older = isSame ? [known.version, ...(known.contentId?.split(' ') ?? [])] : [];
    const names = new Set([...(object.contentId?.split(' ') ?? []), ...older.filter((name) => name !== version)]);
    const contentId = [...names].slice(0, MAX_NAMES).join(' ') || undefined;
    this.inUse.set(key, { key, version, size, contentId, modified: 0 });
    return contentId === object.contentId ? object : { ...object, contentId };
  }

  /** For a version that may no longer be the current one. */
  noteUse(object: ObjectRef): void {
    if (!this.inUse.get(object.key)) this.note({ modified: 0, ...object });
  }

  /** `head` notes what it finds. */
  async complete(listed: ObjectInfo[], head: (key: string) => Promise<unknown>): Promise<ObjectInfo[]> {
    const changed = listed.filter((object) => {
      const known = object.details ? undefined : this.inUse.peek(object.key);
      return known?.size === object.size && !sameBytes(known, object);
    });
    await mapConcurrently(changed, PARALLEL_HEADS, ({ key }) => head(key));
    return listed.map((object) => {
      const known = this.inUse.peek(object.key);
      return known && sameBytes(known, object) ? this.note(object) : object;
    });
  }
}
