// Writes to working copies. The caller runs one of these at a time for each copy.
import { isStoreError, StoreError } from '../../store/errors.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { MiB } from '../../support/units.js';
import type { Buffers } from '../../transfer/buffers.js';
import { EarlyUpload } from './early-upload.js';
import type { Failure, Failures } from '../failures.js';
import type { Journal } from '../journal/journal.js';
import type { Layer } from './dirty-segment.js';
import { piecesOf, type Span } from '../../support/ranges.js';
import type { Sender } from '../queue/sender.js';
import type { Staging } from './staging.js';
import type { Edits, WorkingCopy } from '../file-state.js';

const DOWNLOAD = { piece: 4 * MiB, parallel: 8 };

/**
 * Past `after` sealed layers, a flush merges into its own those that are not much larger, up to `largest` bytes each.
 * An outage then leaves a file a number of layers that is logarithmic in its flushes.
 */
const MERGE = { after: 3, ratio: 2, largest: 8 * MiB };

export interface DraftParts {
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

export class Drafts {
  constructor(private readonly parts: DraftParts) {}

  async write(copy: WorkingCopy, offset: number, data: Uint8Array): Promise<void> {
    const draft = this.draftOf(copy);
    try {
      await this.makeRoom(data.length);
      if (copy.failure) throw copy.failure;
      if (!draft.file.exists) this.journalLayer(draft, copy.unlinked ? undefined : copy.key);
      await draft.write(offset, data);
    } catch (error) {
      draft.noteFailedWrite([offset, offset + data.length]);
      throw error;
    }
  }

  truncate(copy: WorkingCopy, size: number): void {
    this.draftOf(copy).truncate(size);
  }

  /** Makes the span read as zeros. Holes do so already, and stay holes. */
  async zero(copy: WorkingCopy, span: Span): Promise<void> {
    using content = copy.content();
    const filled = content.extents(span).filter(({ source }) => source !== 'hole');
    const zeros = new Uint8Array(MiB);
    for (const [start, end] of filled.flatMap((extent) => [...piecesOf(extent.span, zeros.length)])) {
      await this.write(copy, start, zeros.subarray(0, end - start));
    }
  }

  /** Sends the draft's finished parts. Returns true if that began an upload, with the edits that `edits` gave. */
  sendEarly(copy: WorkingCopy, edits: () => Edits): boolean {
    const { draft } = copy;
    if (draft?.floor !== 0 || copy.unlinked || draft.ranges.prefixLength <= this.parts.earlyUploadSize) return false;
    if (EarlyUpload.of(draft)?.multipart.key !== copy.key) draft.watcher?.abort();
    const begins = !draft.watcher;
    draft.watcher ??= this.parts.sender.startEarly(copy, draft, { ...copy.allEdits, ...edits() });
    EarlyUpload.of(draft)?.advance();
    return begins;
  }

  /** Does the waiting that `seal` needs, and returns what to pass to it. */
  async prepareSeal(copy: WorkingCopy): Promise<Layer[]> {
    const { draft } = copy;
    if (!draft) return [];
    if (draft.hasFailedWrites) {
      throw new StoreError('no-space', `${copy.key}: not uploaded, since a write within it failed`);
    }
    const absorbed = await this.merge(copy, draft);
    await draft.computeChecksum();
    return absorbed;
  }

  seal(copy: WorkingCopy, absorbed: readonly Layer[]): void {
    this.forgetDraft(copy);
    copy.seal(absorbed);
  }

  /** Keeps the journal's name for a draft in step with a rename or an unlink. */
  renamed(copy: WorkingCopy): void {
    if (copy.draft?.file.exists) this.parts.journal.noteDraft(copy.draft.id, copy.unlinked ? undefined : copy.key);
  }

  discard(copy: WorkingCopy): void {
    this.forgetDraft(copy);
    copy.discardLayers();
  }

  /** Sets aside all that was written to a copy that the bucket will never get. */
  rescue(copy: WorkingCopy, failure: Failure): void {
    copy.lostWrites = copy.hasLayers;
    this.forgetDraft(copy);
    this.parts.failures.add({ ...failure, layers: copy.layers });
    copy.discardLayers();
  }

  /** The same for a draft that cannot be sealed. What was flushed before it still goes to the bucket. */
  rescueDraft(copy: WorkingCopy, reason: string): void {
    if (!copy.draft) return;
    this.forgetDraft(copy);
    this.parts.failures.add({ key: copy.key, error: new StoreError('no-space', reason), layers: [copy.draft] });
    copy.discardDraft();
  }

  /** Fetches what only the bucket has of a copy, so that it can outlive its object. Gives up if not `wanted`. */
  async download(copy: WorkingCopy, wanted: () => boolean): Promise<Layer | undefined> {
    const { staging, buffers } = this.parts;
    using content = copy.sealedContent();
    const { origin } = content;
    if (!origin) return undefined;
    const spans = content.originSpans();
    await this.makeRoom(spans.reduce((sum, [start, end]) => sum + end - start, 0));

    const layer = staging.newLayer(origin.size);
    this.journalLayer(layer, undefined);
    const pieces = spans.flatMap((span) => [...piecesOf(span, DOWNLOAD.piece)]);
    try {
      await mapConcurrently(pieces, DOWNLOAD.parallel, async ([start, end]) => {
        if (!wanted()) throw new StoreError('aborted', 'no longer wanted');
        const loan = await buffers.read(origin, start, end - start);
        try {
          for (const chunk of loan.chunks) {
            await layer.write(start, chunk);
            start += chunk.length;
          }
        } finally {
          loan.release();
        }
      });
      return layer;
    } catch (error) {
      layer.discard();
      if (isStoreError(error, 'aborted')) return undefined;
      throw error;
    }
  }

  private async merge(copy: WorkingCopy, draft: Layer): Promise<Layer[]> {
    const absorbed: Layer[] = [];
    if (copy.sealed.length < MERGE.after) return absorbed;
    using content = copy.sealedContent();
    try {
      for (const beneath of content.layers.toReversed()) {
        const { bytes } = beneath.ranges;
        const isSmall = bytes <= Math.min(MERGE.ratio * draft.ranges.bytes, MERGE.largest);
        if (draft.floor === 0 || !isSmall || beneath.watcher || !this.parts.staging.hasRoomFor(bytes)) break;
        await draft.absorb(beneath);
        absorbed.push(beneath);
      }
    } catch {
      // The layers that are left are as good unmerged.
    }
    return absorbed;
  }

  private draftOf(copy: WorkingCopy): Layer {
    if (copy.failure) throw copy.failure;
    if (!copy.draft) {
      copy.draft = this.parts.staging.newLayer(copy.size);
      copy.draft.file.pin();
    }
    return copy.draft;
  }

  /** Before the layer has a file, so that a crash leaves none that the journal cannot account for. */
  private journalLayer(layer: Layer, key: string | undefined): void {
    this.parts.journal.noteDraft(layer.id, key);
    this.parts.journal.commit();
  }

  private forgetDraft({ draft }: WorkingCopy): void {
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
