// The pending changes, and the order among them:
//  1. A key is left alone while a renamed file has yet to be copied from it, or a copy from it may be under way.
//  2. A file is sent to one key at a time, since each stored object becomes the origin of the next upload.
//  3. A directory's marker is deleted after its entries are, and a `keep` is judged after all of them are sent.
//  4. A key is left alone while it is held, for the download of an open file that has lost its name.
// Nothing else waits. Rule 1 alone could form a cycle, which `wouldFormCycle` lets a rename avoid.
import assert from 'node:assert';
import type { ObjectInfo } from '../../store/driver.js';
import { isDirectoryKey, parentOf } from '../../store/keys.js';
import { Groups } from '../../support/groups.js';
import type { FileState } from '../file-state.js';
import type { Journal } from '../journal/journal.js';
import { Change, type Intent } from './change.js';

export class ChangeTable {
  private readonly changes = new Map<string, Change>();
  private readonly byDirectory = new Groups<Change>();
  private readonly deletionsByDirectory = new Groups<Change>();
  private readonly bySource = new Groups<Change>();
  private readonly occupied = new Groups<string>();
  private readonly sourceOf = new Map<Change, string>();
  private readonly claims = new Map<FileState, Change>();
  /** By key, the claimed files that are being copied from it. Such a copy goes on even if its file is removed. */
  private readonly copies = new Groups<FileState>();
  private readonly copiedFrom = new Map<FileState, string>();
  private readonly spared = new Map<string, string>();
  private readonly holds = new Set<{ key: string }>();

  constructor(
    private readonly journal: Journal,
    /** Called for each change that may no longer be blocked. */
    private readonly onUnblocked: (change: Change) => void,
  ) {}

  get size(): number {
    return this.changes.size;
  }

  all(): Change[] {
    return [...this.changes.values()];
  }

  get(key: string): Change | undefined {
    return this.changes.get(key);
  }

  changeOf(file: FileState): Change | undefined {
    const change = this.changes.get(file.key);
    return change?.file === file ? change : undefined;
  }

  /** The change that is uploading the file, or whose upload of it is in doubt. After a rename it is at the old key. */
  claimOn(file: FileState): Change | undefined {
    return this.claims.get(file);
  }

  within(directory: string): Change[] {
    return [...(this.byDirectory.get(directory) ?? [])];
  }

  /** The keys in a directory that pending changes make exist: their own, and the directories above those. */
  occupiedIn(directory: string): ReadonlySet<string> | undefined {
    return this.occupied.get(directory);
  }

  /** The changes at any depth below a directory, and its marker's. */
  below(directory: string): Change[] {
    const groups = [...this.byDirectory.entries()].filter(([key]) => key.startsWith(directory));
    const marker = this.changes.get(directory);
    return groups.flatMap(([, group]) => [...group]).concat(marker ?? []);
  }

  /** `stored` is used only for a new change. A pending one already tracks the key's version. */
  set(key: string, intent: Intent, stored: ObjectInfo | null): Change {
    const change = this.changes.get(key) ?? new Change(key, intent, stored);
    this.changes.set(key, change);
    if (key !== '') this.byDirectory.add(parentOf(key), change);
    change.setIntent(intent);
    change.spared ??= this.spared.get(key);
    this.update(change);
    return change;
  }

  /** Call after anything that the journal records, or that the order depends on, has changed. */
  update(change: Change): void {
    const source = change.file?.origin?.key;
    this.setSource(change, source === change.key ? undefined : source);
    if (change.intent.kind === 'delete') this.deletionsByDirectory.add(parentOf(change.key), change);
    else this.noLongerDeletes(change);
    this.updateOccupied(change.key);
    this.journal.put(change);
    change.announce();
  }

  remove(change: Change): void {
    this.changes.delete(change.key);
    this.byDirectory.delete(parentOf(change.key), change);
    this.setSource(change, undefined);
    this.noLongerDeletes(change);
    this.updateOccupied(change.key);
    this.releaseClaims(change);
    this.journal.remove(change.key);
    change.announce();
  }

  /** Keeps an object from being deleted, or overwritten by a file that was made while its name looked free. */
  spare({ key, version }: ObjectInfo): void {
    this.spared.set(key, version);
    const change = this.changes.get(key);
    if (!change) return;
    change.spared = version;
    if (change.stored?.version === version) change.stored = null;
    this.update(change);
  }

  /** Sends nothing to the key until the function that it returns is called. */
  hold(key: string): () => void {
    const hold = { key };
    this.holds.add(hold);
    return () => {
      this.holds.delete(hold);
      this.unblock(key);
    };
  }

  /** Whether the key is held or, for a directory, any key below it. */
  isHeld(key: string): boolean {
    for (const hold of this.holds) if (isDirectoryKey(key) ? hold.key.startsWith(key) : hold.key === key) return true;
    return false;
  }

  claim(file: FileState, change: Change): void {
    this.claims.set(file, change);
    change.claimed.push(file);
    const source = file.origin?.key;
    if (source === undefined || source === change.key || this.copiedFrom.has(file)) return;
    this.copies.add(source, file);
    this.copiedFrom.set(file, source);
  }

  releaseClaims(change: Change): void {
    for (const file of change.claimed.splice(0)) {
      this.claims.delete(file);
      if (file.key !== change.key) this.unblock(file.key);
      const source = this.copiedFrom.get(file);
      if (source === undefined) continue;
      this.copiedFrom.delete(file);
      this.copies.delete(source, file);
      this.unblock(source);
    }
  }

  isBlocked(change: Change): boolean {
    if (change.inDoubt) return false;
    if (this.copies.get(change.key)) return true;
    if (this.bySource.get(change.key) || (!isDirectoryKey(change.key) && this.isHeld(change.key))) return true;
    switch (change.intent.kind) {
      case 'store':
        return this.claims.has(change.intent.file);
      case 'delete':
        return isDirectoryKey(change.key) && this.deletionsByDirectory.get(change.key) !== undefined;
      case 'keep':
        return this.byDirectory.get(change.key) !== undefined;
    }
  }

  /** The changes that wait for this one. */
  blockedBy(change: Change): Change[] {
    const claimedKeys = change.claimed.flatMap((file) => [file.key, this.copiedFrom.get(file)]);
    const keys = [this.sourceOf.get(change), parentOf(change.key), ...claimedKeys];
    const others = keys.flatMap((key) => (key === undefined ? [] : (this.changes.get(key) ?? [])));
    return others.filter((other) => other !== change && !other.running && this.isBlocked(other));
  }

  /** Whether renaming the file to this key would make a cycle of changes that block each other, as a swap does. */
  wouldFormCycle(moved: FileState, key: string): boolean {
    const reached = new Set([moved]);
    for (const file of reached) {
      for (const source of [file.origin?.key, this.claims.get(file)?.key]) {
        if (source === key && file !== moved) return true;
        const waiting = source === undefined || source === key ? undefined : this.changes.get(source)?.file;
        if (waiting) reached.add(waiting);
      }
    }
    return false;
  }

  checkInvariants(): void {
    for (const [key, change] of this.changes) {
      const { file } = change;
      assert(
        change.key === key && (key === '' || this.byDirectory.get(parentOf(key))?.has(change)),
        `${key} is indexed`,
      );
      if (!file) continue;
      assert(file.key === key && !file.unlinked && !file.failure, `the file that is due at ${key} belongs there`);
      const source = file.origin?.key;
      assert(this.sourceOf.get(change) === (source === key ? undefined : source), `the source of ${key} is held back`);
      file.checkInvariants();
    }
    for (const change of this.claims.values()) {
      assert(this.changes.get(change.key) === change, `the claim at ${change.key} is of a pending change`);
    }
  }

  private setSource(change: Change, source: string | undefined): void {
    const before = this.sourceOf.get(change);
    if (before === source) return;
    if (before !== undefined) {
      this.bySource.delete(before, change);
      this.sourceOf.delete(change);
      this.unblock(before);
    }
    if (source !== undefined) {
      this.bySource.add(source, change);
      this.sourceOf.set(change, source);
    }
  }

  private updateOccupied(changed: string): void {
    for (let key = changed; key !== ''; key = parentOf(key)) {
      const kind = this.changes.get(key)?.intent.kind;
      if (kind === undefined ? this.occupied.get(key) : kind !== 'delete') this.occupied.add(parentOf(key), key);
      else this.occupied.delete(parentOf(key), key);
    }
  }

  private noLongerDeletes(change: Change): void {
    this.deletionsByDirectory.delete(parentOf(change.key), change);
    if (change.key !== '') this.unblock(parentOf(change.key));
  }

  private unblock(key: string): void {
    const change = this.changes.get(key);
    if (change) this.onUnblocked(change);
  }
}
