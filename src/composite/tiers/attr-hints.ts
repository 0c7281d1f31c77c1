// A listing without metadata would show a moved file with the time of its move. So a move marks the file's directory,
// which makes mounts HEAD its entries and find their original mtime.
import { LRUCache } from 'lru-cache';
import type { Call, Driver } from '../../store/driver.js';
import { ifFound, isStoreError } from '../../store/errors.js';
import { hasMarkEntry, markEntry } from '../../store/formats/directory-mark.js';
import { nanosecondsOf } from '../../store/formats/posix-metadata.js';
import { isReserved } from '../../store/formats/reserved.js';
import { directoryOf } from '../../store/keys.js';
import { SharedCalls } from '../../support/promises.js';
import type { Member } from '../members/member.js';

export class DirectoryAttrHints {
  private readonly listsDetails = new Map<Member, boolean>();
  private readonly marking = new SharedCalls<void>();
  private readonly justMarked = new LRUCache<string, true>({ max: 1000, ttl: 60_000 });

  constructor(private readonly store: Driver) {}

  /** Marks the directory of a key that was just written to the member, unless that member's listings carry metadata. */
  async markFor(key: string, member: Member, call?: Call): Promise<void> {
    const directory = directoryOf(key);
    if (isReserved(directory) || (directory === '' && !this.store.capabilities.rootMarker)) return;
    if (!this.listsDetails.has(member)) {
      const [listed] = (await member.driver.list({ prefix: key, limit: 1 }, call)).objects;
      if (listed) this.listsDetails.set(member, listed.details !== undefined);
    }
    if (this.listsDetails.get(member) === true || this.justMarked.has(directory)) return;
    await this.marking.run(directory, () => this.mark(directory, call));
  }

  private async mark(key: string, call?: Call): Promise<void> {
    const marker = await ifFound(this.store.head(key, call));
    if (!hasMarkEntry(marker?.details.metadata)) {
      const before = marker?.details ?? { headers: { contentType: 'application/x-directory' }, metadata: {} };
      const thisSecond = nanosecondsOf(Math.floor(Date.now() / 1000) * 1000);
      const details = { headers: before.headers, metadata: { ...before.metadata, ...markEntry(thisSecond) } };
      try {
        await this.store.put(key, [], { details, expect: marker?.version ?? null }, call);
      } catch (error) {
        if (isStoreError(error, 'precondition')) return this.mark(key, call);
        throw error;
      }
    }
    this.justMarked.set(key, true);
  }
}
