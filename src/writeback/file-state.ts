import assert from 'node:assert';
import { randomUUID } from 'node:crypto';
import type { ObjectInfo, ObjectRef } from '../store/driver.js';
import { isStoreError, StoreError } from '../store/errors.js';
import { timeWasSet, writtenAt, type Edits } from '../store/formats/posix-metadata.js';
import type { Appends, CloneRecord, Exclusivity, FileStateRecord, SavedFile } from './file-record.js';
import { Content } from './staging/content.js';
import type { DirtySegment } from './staging/dirty-segment.js';

export type { Edits, FileStateRecord };

/** How much of a file's state one upload carried. `topLayer` is the id of its newest segment. */
export interface Milestone {
  /** Absent if the upload had the bytes but outdated metadata. */
  revision?: number;
  topLayer?: string;
  /** For an upload of appends, the offset in the segments where they end. */
  appendedTo?: number;
}

const NO_EDITS: Edits = {};
/** What O_CREAT sets, and would not have set on a file that existed. */
const CREATION_EDITS = ['mode', 'uid', 'gid'];
const NO_SEGMENTS: readonly DirtySegment[] = [];

export function applyEdits(
  metadata: Readonly<Record<string, string>> | undefined,
  edits: Edits,
): Record<string, string> {
  const all = { ...metadata, ...edits };
  if (Object.values(all).every((value) => typeof value === 'string')) return all as Record<string, string>;
  return Object.fromEntries(
    Object.entries(all).filter((entry): entry is [string, string] => typeof entry[1] === 'string'),
  );
}

/** A file or a directory's marker as this mount sees it: a stored object, plus what has been done to it since. */
export class FileState {
  /** Flushed writes that the bucket has yet to get, the oldest first. */
  readonly sealed = NO_SEGMENTS;
  /** Writes since the last flush. */
  readonly draft: DirtySegment | undefined;
  /** Flushed metadata edits that the bucket has yet to get. */
  readonly edits = NO_EDITS;
  /** Edits since the draft began. They are sent with it: a new mtime on the old bytes would make them look current. */
  private draftEdits = NO_EDITS;
  /** Incremented each time the file is queued. `storedRevision` is the last one that the bucket has. */
  readonly revision: number = 0;
  readonly storedRevision: number = 0;
  /** It has no name any more, and lives on only for its open handles. */
  readonly unlinked: boolean = false;
  /** The store's permanent refusal, if there was one. */
  readonly failure: Error | undefined;
  /** The failure discarded written bytes, so reads must fail with ESTALE. */
  readonly lostWrites: boolean = false;
  /** How often it has lost its key to another writer. */
  readonly conflicts: number = 0;
  openHandles = 0;
  readonly appends: Appends | undefined;
  readonly exclusive: Exclusivity | undefined;
  /** For a file that is unlinked and open: a download of the origin's bytes. */
  readonly originCopy: DirtySegment | undefined;
  /** The size of a snapshot, whose newest segment may go on growing for the file that it was taken of. */
  private fixedSize: number | undefined;
  private clone: CloneRecord | undefined;
  private uuid: string | undefined;
  private editedMetadata: Record<string, string> | undefined;
  /** Its number in the state log, or 0. */
  serial = 0;
  /** How many compactions that log had begun when the file was last saved. */
  savedAfter = -1;
  private onChange: ((file: FileState) => void) | undefined;

  constructor(
    /** The file's current key. */
    readonly key: string,
    /** The stored object beneath the dirty segments. After a rename it is at the old key until the copy is stored. */
    readonly origin?: ObjectInfo,
  ) {}

  static restore(key: string, record: FileStateRecord, segments: DirtySegment[]): FileState {
    const file = new FileState(key, record.origin);
    file.uuid = record.id;
    file.clone = record.clone;
    const { revision, edits, exclusive } = record;
    const appends = segments.length > 0 ? record.appends : undefined;
    file.set({ revision, edits, appends, exclusive, sealed: segments });
    return file;
  }

  /** For the next server of the same mount. */
  static resume(saved: SavedFile, segmentOf: (id: string) => DirtySegment): FileState {
    const { origin, layers, draft, originCopy, failure, appends, exclusive, edits = NO_EDITS } = saved;
    const { revision = 0, storedRevision = 0, conflicts = 0, unlinked = false, lostWrites = false } = saved;
    const file = new FileState(saved.key ?? origin?.key ?? '', origin);
    ({ id: file.uuid, clone: file.clone, fixedSize: file.fixedSize, draftEdits: file.draftEdits = NO_EDITS } = saved);
    file.set({ revision, storedRevision, conflicts, unlinked, lostWrites, appends, exclusive, edits });
    if (layers) file.set({ sealed: layers.map(segmentOf) });
    if (draft !== undefined) file.beginDraft(segmentOf(draft));
    if (originCopy !== undefined) file.keepOriginIn(segmentOf(originCopy));
    if (failure) file.set({ failure: new StoreError(failure.kind, failure.message) });
    return file;
  }

  get id(): string {
    if (this.uuid === undefined) this.changed();
    return (this.uuid ??= randomUUID());
  }

  get size(): number {
    return this.fixedSize ?? this.stagedSize + (this.appends ? (this.origin?.size ?? 0) - this.appends.from : 0);
  }

  /** Where the file ends by the offsets of its segments. */
  get stagedSize(): number {
    return (this.draft ?? this.sealed.at(-1) ?? this.origin)?.size ?? 0;
  }

  get metadata(): Readonly<Record<string, string>> | undefined {
    const stored = this.origin?.details?.metadata;
    if (this.edits === NO_EDITS && this.draftEdits === NO_EDITS) return stored;
    return (this.editedMetadata ??= applyEdits(stored, this.allEdits));
  }

  get allEdits(): Edits {
    if (this.draftEdits === NO_EDITS) return this.edits;
    return this.edits === NO_EDITS ? this.draftEdits : { ...this.edits, ...this.draftEdits };
  }

  get hasEdits(): boolean {
    return this.edits !== NO_EDITS;
  }

  get isDirty(): boolean {
    return this.draft !== undefined || this.sealed.length > 0 || this.originCopy !== undefined;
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

  /** The object that the next upload must copy, in place of sending the flushed bytes. */
  get cloneSource(): ObjectRef | undefined {
    return this.sealed.length === 1 && this.sealed[0]?.id === this.clone?.layer ? this.clone?.source : undefined;
  }

  content(): Content {
    return this.contentOf(this.segments);
  }

  sealedContent(): Content {
    return this.contentOf(this.sealed);
  }

  /** The file as it is now, with no name, for readers that must not see what is about to happen to it. */
  snapshot(): FileState {
    const { key, origin, segments, appends, allEdits, size } = this;
    const copy = new FileState(key, origin);
    for (const segment of segments) segment.retain();
    copy.set({ sealed: segments, appends, edits: allEdits, unlinked: true });
    copy.fixedSize = size;
    return copy;
  }

  watch(serial: number, onChange: (file: FileState) => void): void {
    this.serial = serial;
    this.onChange = onChange;
  }

  edit(edits: Edits): void {
    this.changed();
    if (this.draft) this.draftEdits = { ...this.draftEdits, ...edits };
    else this.set({ edits: { ...this.edits, ...edits } });
  }

  /** Call before an append, or for a file that was just made with O_APPEND, whose draft is still empty. */
  beginAppends(): void {
    const isFirstWrite = !this.isDirty || (!this.origin && this.sealed.length === 0 && this.size === 0);
    if (isFirstWrite && !this.exclusive && !this.appends) this.set({ appends: { from: this.size } });
  }

  /** Call before any other write. It is tied to the origin, and so from now on are the appends beneath it. */
  endAppends(): void {
    assert(!this.appends?.merged, 'merged appends are stored before any other write');
    if (this.appends) this.set({ appends: undefined });
  }

  /** Puts the appends on top of another writer's version or, if that was deleted, of nothing. */
  mergeOnto(found: ObjectInfo | undefined): void {
    assert(this.appends, 'only appends are merged');
    this.set({ appends: { ...this.appends, merged: true } });
    for (const segment of this.segments) segment.watcher?.abort();
    const isCreation = !this.origin;
    const edits = Object.entries(this.edits).filter(([name]) => !isCreation || !CREATION_EDITS.includes(name));
    // The file's mtime must not go back as it grows.
    const time = timeWasSet(this.edits) ? undefined : writtenAt(Date.now());
    this.set({ edits: { ...Object.fromEntries(edits), ...time } });
    if (found) this.replaceOrigin(found);
    else this.loseOrigin();
  }

  /** For a file that was just made with O_EXCL. */
  makeExclusive(): void {
    this.set({ exclusive: this.exclusive ?? 'create' });
  }

  /** For a new file or directory whose call fails unless it is the first at its key. */
  claimName(): void {
    this.set({ exclusive: 'claim' });
  }

  /** The first write after a flush. The draft keeps its descriptor open until it is sealed or discarded. */
  beginDraft(draft: DirtySegment): DirtySegment {
    draft.file.pin();
    this.set({ draft });
    return draft;
  }

  /** A flush. `absorbed` are the sealed segments that were merged into the draft. */
  seal(absorbed: readonly DirtySegment[]): void {
    const { draft, sealed } = this;
    if (!draft) return;
    const hidden = draft.floor === 0 ? sealed : sealed.filter((segment) => absorbed.includes(segment));
    for (const segment of hidden) segment.discard();
    draft.file.unpin();
    const kept = sealed.filter((segment) => !hidden.includes(segment));
    this.set({ sealed: [...kept, draft], draft: undefined, edits: this.allEdits });
    this.draftEdits = NO_EDITS;
  }

  /** For a file that was just flushed empty: it is to be stored as a copy of `source`. */
  beginClone({ key, version, size }: ObjectRef): void {
    const [empty] = this.sealed;
    assert(empty && this.sealed.length === 1 && this.size === 0, 'only an empty file becomes a clone');
    this.clone = { source: { key, version, size }, layer: empty.id };
    this.changed();
  }

  /** If the copy has not been stored, the file stays empty. */
  endClone(): void {
    this.clone = undefined;
    this.changed();
  }

  /** The flushed state is queued for the bucket, as a new revision. */
  enqueue(): void {
    this.set({ revision: this.revision + 1 });
  }

  /**
   * An upload has completed: the object becomes the origin, and what it carried is dropped. Others may have appended to
   * the object since, if all that is left are appends too.
   */
  rebase(object: ObjectInfo, { revision, topLayer, appendedTo }: Milestone): void {
    if (this.unlinked || this.failure) return;
    if (this.appends && appendedTo !== undefined) {
      this.set({ appends: { from: appendedTo, merged: this.appends.merged === true || object.size !== appendedTo } });
    }
    this.dropSealed(this.sealed.findIndex((segment) => segment.id === topLayer) + 1);
    const edits = revision === this.revision ? NO_EDITS : this.edits;
    this.set({ origin: object, edits, storedRevision: revision ?? this.storedRevision, exclusive: undefined });
  }

  /** The object has the origin's bytes under a newer version or with newer details, or the file needs none of them. */
  replaceOrigin(origin: ObjectInfo): void {
    this.set({ origin });
  }

  /** The origin is gone, and the file needs none of its bytes. Its metadata is kept as edits. */
  loseOrigin(): void {
    this.set({ origin: undefined, edits: { ...this.origin?.details?.metadata, ...this.edits } });
  }

  /** The origin stays at the old key until its copy is stored. */
  rename(key: string): void {
    this.set({ key, exclusive: undefined, appends: this.appends && { ...this.appends, renamed: true } });
  }

  /** Another writer took the key first, so the file goes to the key of a conflict copy. */
  loseConflict(key: string): void {
    this.set({ key, conflicts: this.conflicts + 1, exclusive: undefined });
  }

  unlink(): void {
    this.set({ unlinked: true });
  }

  /** For a file that is unlinked and open: a local copy of the origin's bytes serves its reads from now on. */
  keepOriginIn(segment: DirtySegment): void {
    assert(this.unlinked, 'a downloaded segment must never be uploaded');
    this.set({ originCopy: segment });
  }

  /** The store has refused the file for good. Its segments must be set aside next. */
  fail(failure: Error): void {
    this.set({ failure, lostWrites: this.isDirty });
  }

  discardDraft(): void {
    this.draft?.file.unpin();
    this.draft?.discard();
    this.set({ draft: undefined });
    this.draftEdits = NO_EDITS;
    this.dropSealed(0);
  }

  discardSegments(): void {
    this.originCopy?.discard();
    this.set({ originCopy: undefined });
    this.discardDraft();
    this.dropSealed(this.sealed.length);
  }

  toRecord(): FileStateRecord {
    const { id, revision, origin, edits, clone, appends, exclusive } = this;
    return { id, revision, origin, edits, clone, appends, exclusive, layers: this.sealed.map((segment) => segment.id) };
  }

  toSaved(): SavedFile {
    const { key, origin, sealed, failure, clone, appends, exclusive, fixedSize } = this;
    const given = (edits: Edits) => (edits === NO_EDITS ? undefined : edits);
    return {
      id: this.uuid,
      key: key === origin?.key ? undefined : key,
      origin,
      revision: this.revision || undefined,
      storedRevision: this.storedRevision || undefined,
      edits: given(this.edits),
      draftEdits: given(this.draftEdits),
      layers: sealed.length > 0 ? sealed.map(({ id }) => id) : undefined,
      draft: this.draft?.id,
      originCopy: this.originCopy?.id,
      clone,
      appends,
      exclusive,
      fixedSize,
      unlinked: this.unlinked || undefined,
      conflicts: this.conflicts || undefined,
      failure: failure && { kind: isStoreError(failure) ? failure.kind : 'unavailable', message: failure.message },
      lostWrites: this.lostWrites || undefined,
    };
  }

  checkInvariants(): void {
    const { key, segments } = this;
    assert(this.storedRevision <= this.revision, `no more of ${key} is stored than was queued`);
    assert(this.draft !== undefined || this.draftEdits === NO_EDITS, `the unflushed edits of ${key} have a draft`);
    assert(!this.appends || (this.isDirty && this.appends.from <= this.stagedSize), `${key} has its appends`);
    for (const segment of segments) segment.checkInvariants();
    assert(
      this.origin !== undefined || this.unlinked || this.failure !== undefined || !this.needsOrigin,
      `every byte of ${key} is somewhere`,
    );
  }

  private contentOf(segments: readonly DirtySegment[]): Content {
    return new Content(this.origin, segments, { appendedFrom: this.appends?.from, originCopy: this.originCopy });
  }

  private dropSealed(count: number): void {
    for (const segment of this.sealed.slice(0, count)) segment.discard();
    this.set({ sealed: this.sealed.slice(count) });
    if (!this.isDirty) this.set({ appends: undefined });
  }

  /** The fields are read-only to all but the transitions above. */
  private set(fields: Partial<FileState>): void {
    Object.assign(this, fields);
    this.changed();
  }

  private changed(): void {
    this.editedMetadata = undefined;
    this.onChange?.(this);
  }
}
