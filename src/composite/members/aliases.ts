// Remembers the versions and content ids of files that this process is using. A move between tiers changes the version,
// and without metadata a listing cannot show that the bytes are the same. So such an entry gets a HEAD if the file may
// be open here.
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

  /** Records the object, and adds the earlier versions of its bytes to its `contentId`. */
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

  /** Records that a file is being read, without replacing what is known: this version may be an old one. */
  noteUse(object: ObjectRef): void {
    if (!this.inUse.get(object.key)) this.note({ modified: 0, ...object });
  }

  /** Adds known aliases to listed objects, with a HEAD for each that may have moved. `head` must call `note`. */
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
