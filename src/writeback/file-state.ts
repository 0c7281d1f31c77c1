import assert from 'node:assert';
import { randomUUID } from 'node:crypto';
import type { ObjectInfo } from '../store/driver.js';
import { Content } from './staging/content.js';
import type { DirtySegment } from './staging/dirty-segment.js';

/** Metadata entries to set, or to remove (`null`). */
export type Edits = Readonly<Record<string, string | null>>;

export interface FileStateRecord {
  id: string;
  revision: number;
  origin?: ObjectInfo;
  edits: Edits;
  /** Their ids, the oldest first. */
  layers: string[];
}

/** How much of a working copy one upload carried. */
export interface Milestone {
  /** Absent where the upload had the bytes but older metadata. */
  revision?: number;
  topLayer?: string;
}

const NO_EDITS: Edits = {};
const NO_SEGMENTS: readonly DirtySegment[] = [];

export function applyEdits(
  metadata: Readonly<Record<string, string>> | undefined,
  edits: Edits,
): Record<string, string> {
  const entries = Object.entries({ ...metadata, ...edits });
  return Object.fromEntries(entries.filter((entry): entry is [string, string] => typeof entry[1] === 'string'));
}

/** A file or a directory's marker as this mount sees it: a stored object, plus what has been done to it since. */
export class FileState {
  /** Flushed writes that the bucket has yet to get, the oldest first. */
  sealed = NO_SEGMENTS;
  /** Writes since the last flush. */
  draft: DirtySegment | undefined;
  /** Those that are due to the bucket. */
  edits = NO_EDITS;
  /** Those made since the draft began. They wait for it: on the old bytes, a new mtime would make them look current. */
  private draftEdits = NO_EDITS;
  /** Counts the changes that are due to the bucket. */
  revision = 0;
  storedRevision = 0;
  /** It has no name any more, and lives on only for its open handles. */
  unlinked = false;
  /** Why the bucket will never get it. */
  failure: Error | undefined;
  /** The failure took written bytes with it, so what is left is not what its readers were reading. */
  lostWrites = false;
  /** How often it has lost its key to another writer. */
  conflicts = 0;
  openHandles = 0;
  private uuid: string | undefined;

  constructor(
    /** Where it belongs. */
    public key: string,
    /** What it continues. After a rename this is still at the old key, until the copy lands. */
    public origin?: ObjectInfo,
  ) {}

  static restore(key: string, record: FileStateRecord, segments: DirtySegment[]): FileState {
    const file = new FileState(key, record.origin);
    ({ id: file.uuid, revision: file.revision, edits: file.edits } = record);
    file.sealed = segments;
    return file;
  }

  get id(): string {
    return (this.uuid ??= randomUUID());
  }

  get size(): number {
    return (this.draft ?? this.sealed.at(-1) ?? this.origin)?.size ?? 0;
  }

  get metadata(): Readonly<Record<string, string>> | undefined {
    const stored = this.origin?.details?.metadata;
    const { allEdits } = this;
    return allEdits === NO_EDITS ? stored : applyEdits(stored, allEdits);
  }

  get allEdits(): Edits {
    return this.draftEdits === NO_EDITS ? this.edits : { ...this.edits, ...this.draftEdits };
  }

  get hasEdits(): boolean {
    return this.edits !== NO_EDITS;
  }

  get isDirty(): boolean {
    return this.draft !== undefined || this.sealed.length > 0;
  }

  get segments(): readonly DirtySegment[] {
    return this.draft ? [...this.sealed, this.draft] : this.sealed;
  }

  /** Whether the bucket has all that was flushed. */
  get isStored(): boolean {
    return this.origin?.key === this.key && this.sealed.length === 0 && !this.hasEdits;
  }

  /** Whether some of the flushed bytes exist only in the origin. */
  get needsOrigin(): boolean {
    using content = this.sealedContent();
    return content.originSpans().length > 0;
  }

  content(): Content {
    return new Content(this.origin, this.segments);
  }

  sealedContent(): Content {
    return new Content(this.origin, this.sealed);
  }

  edit(edits: Edits): void {
    if (this.draft) this.draftEdits = { ...this.draftEdits, ...edits };
    else this.edits = { ...this.edits, ...edits };
  }

  /** `absorbed` are the layers whose bytes the draft has taken in. */
  seal(absorbed: readonly DirtySegment[]): void {
    if (!this.draft) return;
    const hidden = this.draft.floor === 0 ? this.sealed : this.sealed.filter((segment) => absorbed.includes(segment));
    for (const segment of hidden) segment.discard();
    this.sealed = this.sealed.filter((segment) => !hidden.includes(segment));
    [this.edits, this.draftEdits] = [this.allEdits, NO_EDITS];
    this.draft.file.unpin();
    this.sealed = [...this.sealed, this.draft];
    this.draft = undefined;
  }

  /** The bucket now holds the copy as it was at the milestone. */
  rebase(object: ObjectInfo, { revision, topLayer }: Milestone): void {
    if (this.unlinked || this.failure) return;
    this.origin = object;
    this.dropSealed(this.sealed.findIndex((segment) => segment.id === topLayer) + 1);
    if (revision === this.revision) this.edits = NO_EDITS;
    this.storedRevision = revision ?? this.storedRevision;
  }

  /** Carries on without the origin, keeping what is known of its metadata. */
  loseOrigin(): void {
    this.edits = { ...this.origin?.details?.metadata, ...this.edits };
    this.origin = undefined;
  }

  discardDraft(): void {
    this.draft?.file.unpin();
    this.draft?.discard();
    this.draft = undefined;
    this.draftEdits = NO_EDITS;
  }

  discardSegments(): void {
    this.discardDraft();
    this.dropSealed(this.sealed.length);
  }

  toRecord(): FileStateRecord {
    const { id, revision, origin, edits } = this;
    return { id, revision, origin, edits, layers: this.sealed.map((segment) => segment.id) };
  }

  checkInvariants(): void {
    const { key, segments } = this;
    assert(this.storedRevision <= this.revision, `no more of ${key} is stored than was queued`);
    assert(this.draft !== undefined || this.draftEdits === NO_EDITS, `the unflushed edits of ${key} have a draft`);
    for (const segment of segments) segment.checkInvariants();
    assert(
      this.origin !== undefined || this.unlinked || this.failure !== undefined || !this.needsOrigin,
      `every byte of ${key} is somewhere`,
    );
  }

  private dropSealed(count: number): void {
    for (const segment of this.sealed.slice(0, count)) segment.discard();
    this.sealed = this.sealed.slice(count);
  }
}
