// Writes to a file's draft: the dirty segment that holds its unflushed writes. Calls for one file must not overlap.
import { isStoreError, StoreError } from '../../store/errors.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { piecesOf, type Span } from '../../support/ranges.js';
import { MiB } from '../../support/units.js';
import type { Buffers } from '../../transfer/buffers.js';
import type { Failure, Failures } from '../failures.js';
import type { Edits, FileState } from '../file-state.js';
import type { Journal } from '../journal/journal.js';
import type { Sender } from '../queue/sender.js';
import type { DirtySegment } from './dirty-segment.js';
import { EarlyUpload } from './early-upload.js';
import type { Staging } from './staging.js';

const DOWNLOAD = { piece: 4 * MiB, parallel: 8 };

/**
 * Past `after` sealed segments, a flush merges into its own those that are not much larger, up to `largest` bytes each.
 * An outage then leaves a file a number of segments that is logarithmic in its flushes.
 */
const MERGE = { after: 3, ratio: 2, largest: 8 * MiB };

export interface StagingWriterParts {
  staging: Staging;
  journal: Journal;
  failures: Failures;
  sender: Sender;
  buffers: Buffers;
  stateDir: string;
  /** A file is uploaded while it is written once it has this many bytes from its start. */
  earlyUploadSize: number;
  /** Waits for some staged file to reach the bucket. False if none is on its way. */
  sendSomething(): Promise<boolean>;
}

export class StagingWriter {
  constructor(private readonly parts: StagingWriterParts) {}

  write(file: FileState, offset: number, data: Uint8Array): Promise<void> {
    file.endAppends();
    return this.writeDraft(file, offset, data);
  }

  /** Writes at the end, wherever that is by the time that the bytes are sent. */
  append(file: FileState, data: Uint8Array, onWritten?: () => void): Promise<void> {
    if (!file.failure) file.beginAppends();
    return this.writeDraft(file, file.stagedSize, data, onWritten);
  }

  truncate(file: FileState, size: number): void {
    file.endAppends();
    this.draftOf(file).truncate(size);
  }

  /** Makes the span read as zeros. Holes do so already, and stay holes. */
  async zero(file: FileState, span: Span): Promise<void> {
    using content = file.content();
    const filled = content.extents(span).filter(({ source }) => source !== 'hole');
    const zeros = new Uint8Array(MiB);
    for (const [start, end] of filled.flatMap((extent) => [...piecesOf(extent.span, zeros.length)])) {
      await this.write(file, start, zeros.subarray(0, end - start));
    }
  }

  /** Sends the draft's finished parts. Returns true if that began an upload, with the edits that `edits` gave. */
  sendEarly(file: FileState, edits: () => Edits): boolean {
    const { draft } = file;
    if (draft?.floor !== 0 || file.unlinked || draft.ranges.prefixLength <= this.parts.earlyUploadSize) return false;
    if (file.appends?.merged) return false;
    if (EarlyUpload.of(draft)?.multipart.key !== file.key) draft.watcher?.abort();
    const begins = !draft.watcher;
    draft.watcher ??= this.parts.sender.startEarly(file, draft, { ...file.allEdits, ...edits() });
    EarlyUpload.of(draft)?.advance();
    return begins;
  }

  /** The asynchronous half of a flush: merges small segments and computes the checksum. Pass its result to `seal`. */
  async prepareSeal(file: FileState): Promise<DirtySegment[]> {
    const { draft } = file;
    if (!draft) return [];
    if (draft.hasFailedWrites) {
      throw new StoreError('no-space', `${file.key}: not uploaded, since a write within it failed`);
    }
    const absorbed = await this.merge(file, draft);
    await draft.computeChecksum();
    return absorbed;
  }

  seal(file: FileState, absorbed: readonly DirtySegment[]): void {
    this.forgetDraft(file);
    file.seal(absorbed);
  }

  /** Keeps the journal's name for a draft in step with a rename or an unlink. */
  renamed(file: FileState): void {
    if (file.draft?.file.exists) this.parts.journal.noteDraft(file.draft.id, file.unlinked ? undefined : file.key);
  }

  discard(file: FileState): void {
    this.forgetDraft(file);
    file.discardSegments();
  }

  /** Sets aside all that was written to a file that the bucket will never get. */
  rescue(file: FileState, failure: Failure): void {
    this.forgetDraft(file);
    this.parts.failures.add({ ...failure, segments: file.segments });
    file.discardSegments();
  }

  /** The same for a draft that cannot be sealed. What was flushed before it still goes to the bucket. */
  rescueDraft(file: FileState, reason: string): void {
    if (!file.draft) return;
    this.forgetDraft(file);
    this.parts.failures.add({ key: file.key, error: new StoreError('no-space', reason), segments: [file.draft] });
    file.discardDraft();
  }

  /** Downloads the ranges that only the origin has, so that an open file can outlive it. Stops once not `wanted`. */
  async download(file: FileState, wanted: () => boolean): Promise<DirtySegment | undefined> {
    const { staging, buffers } = this.parts;
    using content = file.sealedContent();
    const { origin } = content;
    if (!origin) return undefined;
    const spans = content.originSpans();
    await this.makeRoom(spans.reduce((sum, [start, end]) => sum + end - start, 0));

    const segment = staging.newSegment(origin.size);
    this.journalSegment(segment, undefined);
    const pieces = spans.flatMap((span) => [...piecesOf(span, DOWNLOAD.piece)]);
    try {
      await mapConcurrently(pieces, DOWNLOAD.parallel, async ([start, end]) => {
        if (!wanted()) throw new StoreError('aborted', 'no longer wanted');
        const loan = await buffers.read(origin, start, end - start);
        try {
          for (const chunk of loan.chunks) {
            await segment.write(start, chunk);
            start += chunk.length;
          }
        } finally {
          loan.release();
        }
      });
      return segment;
    } catch (error) {
      segment.discard();
      if (isStoreError(error, 'aborted')) return undefined;
      throw error;
    }
  }

  private async writeDraft(file: FileState, offset: number, data: Uint8Array, onWritten?: () => void): Promise<void> {
    const draft = this.draftOf(file);
    try {
      await this.makeRoom(data.length);
      if (file.failure) throw file.failure;
      if (!draft.file.exists) this.journalSegment(draft, file.unlinked ? undefined : file.key);
      await draft.write(offset, data, onWritten);
    } catch (error) {
      draft.noteFailedWrite([offset, offset + data.length]);
      throw error;
    }
  }

  private async merge(file: FileState, draft: DirtySegment): Promise<DirtySegment[]> {
    const absorbed: DirtySegment[] = [];
    if (file.sealed.length < MERGE.after) return absorbed;
    using content = file.sealedContent();
    try {
      for (const beneath of content.segments.toReversed()) {
        const { bytes } = beneath.ranges;
        const isSmall = bytes <= Math.min(MERGE.ratio * draft.ranges.bytes, MERGE.largest);
        if (draft.floor === 0 || !isSmall || beneath.watcher || !this.parts.staging.hasRoomFor(bytes)) break;
        await draft.absorb(beneath);
        absorbed.push(beneath);
      }
    } catch {
      // Merging is only an optimisation, so a failure leaves the rest unmerged.
    }
    return absorbed;
  }

  private draftOf(file: FileState): DirtySegment {
    if (file.failure) throw file.failure;
    return file.draft ?? file.beginDraft(this.parts.staging.newSegment(file.stagedSize));
  }

  /** Before the segment has a file, so that a crash leaves none that the journal cannot account for. */
  private journalSegment(segment: DirtySegment, key: string | undefined): void {
    this.parts.journal.noteDraft(segment.id, key);
    this.parts.journal.commit();
  }

  private forgetDraft({ draft }: FileState): void {
    if (draft) this.parts.journal.noteDraft(draft.id, undefined);
  }

  /** On a full disk the writer waits for uploads to empty it, for as long as there are any. */
  private async makeRoom(bytes: number): Promise<void> {
    const { staging, stateDir } = this.parts;
    while (!staging.hasRoomFor(bytes)) {
      if ((await staging.finishRemovals()) || (await this.parts.sendSomething())) continue;
      throw new StoreError('no-space', `the staging disk is full: free space in ${stateDir}, or use --cache-dir`);
    }
  }
}
