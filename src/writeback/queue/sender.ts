// Makes the requests for one change, and returns an `Outcome`. The reconciler applies that to the state.
import { isDeepStrictEqual } from 'node:util';
import type { Deletion, ObjectInfo, ObjectRef, WriteOptions } from '../../store/driver.js';
import { isStoreError, StoreError, type StoreErrorKind } from '../../store/errors.js';
import { lineageAfter, lineageOf } from '../../store/formats/lineage.js';
import { newToken, tokenOfUpdate } from '../../store/formats/write-token.js';
import { isDirectoryKey } from '../../store/keys.js';
import { hasEntries } from '../../store/listing.js';
import { mayHaveApplied, outcomeOf } from '../../store/outcome.js';
import { ignore } from '../../support/promises.js';
import { transfer } from '../../transfer/index.js';
import type { TransferContext } from '../../transfer/multipart.js';
import { basePartSize, streamedParts } from '../../transfer/part-plan.js';
import { payloadOfOrigin } from '../../transfer/payloads.js';
import type { Edits, FileState } from '../file-state.js';
import type { Content } from '../staging/content.js';
import type { DirtySegment } from '../staging/dirty-segment.js';
import { EarlyUpload } from '../staging/early-upload.js';
import { WriterNames } from './appends.js';
import type { Attempt, Change } from './change.js';
import { isPlainMove, movePlainly, type PlainMoveParts } from './plain-move.js';
import { Verifier, type Outcome } from './verifier.js';
import { OptionsComposer, type ComposeDetails } from './write-options.js';

export type { ComposeDetails };

/** The store refused a write as if something had changed, and HEADs show that nothing has. */
export interface Contradiction {
  kind: 'contradicted';
  error: StoreError;
}

/** What may be held against a copy, and not against a write of the same bytes. */
const CLONE_REFUSALS = new Set<StoreErrorKind>([
  'source-changed',
  'not-found',
  'denied',
  'archived',
  'unsupported',
  'invalid',
]);

export class Sender {
  readonly verifier: Verifier;
  private readonly writerNames = new WriterNames();
  private readonly composer: OptionsComposer;
  private readonly moves: PlainMoveParts;

  constructor(
    private readonly context: TransferContext,
    compose: ComposeDetails,
    /** Resolves once the attempt would survive a power cut. */
    private readonly onAttempt: (change: Change, attempt: Attempt) => Promise<void>,
    needsOwnTime: PlainMoveParts['needsOwnTime'] = () => true,
  ) {
    this.verifier = new Verifier(context);
    this.composer = new OptionsComposer(context.store, compose);
    this.moves = { context, verifier: this.verifier, composer: this.composer, onAttempt, needsOwnTime };
  }

  /** With `isOriginCurrent`, the file's origin comes from a HEAD that was only just made. */
  async store(change: Change, file: FileState, { isOriginCurrent = false } = {}): Promise<Outcome | Contradiction> {
    const { revision } = file;
    try {
      return await (isPlainMove(this.context, change, file)
        ? movePlainly(this.moves, change, file)
        : this.write(change, file, isOriginCurrent));
    } catch (error) {
      if (!isStoreError(error, 'precondition', 'not-found', 'source-changed', 'no-upload')) throw error;
      if (change.appender) change.racesLost++;
      // Any of these may be a retry that met its own write, so the key is looked at first.
      const seen = await this.verifier.look(change).catch((cause: unknown) => {
        throw isStoreError(cause) ? new StoreError(cause.kind, cause.message, { inDoubt: true, cause }) : cause;
      });
      if (seen.kind !== 'observed' || seen.found?.version !== change.stored?.version) return seen;
      if (change.file !== file || file.revision !== revision) return { kind: 'superseded' };
      const { origin } = file;
      if (origin && origin.key !== change.key) {
        const source = await this.verifier.head(origin.key);
        if (source?.version !== origin.version) return { kind: 'origin-moved', file, found: source };
      }
      // A refusal that follows an unanswered try may be that try's doing, so it says nothing against the store.
      if (mayHaveApplied(error)) throw error;
      return { kind: 'contradicted', error };
    }
  }

  /** Starts to upload a draft that is still being written, with the metadata that it is expected to end with. */
  startEarly(file: FileState, draft: DirtySegment, edits: Edits): EarlyUpload {
    const { key, origin } = file;
    return new EarlyUpload(this.context, key, draft, async (token) => {
      const current = origin && ((await this.verifier.head(origin.key)) ?? origin);
      return this.composer.withToken(key, this.composer.optionsFor(key, current, edits, true), token, edits);
    });
  }

  /** Whether the store may hold something that the change must delete. */
  hasToDelete({ key, stored }: Change): boolean {
    return stored !== null || (isDirectoryKey(key) && this.context.store.capabilities.addsMarkers === true);
  }

  delete(changes: readonly Change[]): Promise<Map<string, StoreError>> {
    // A marker has no bytes to protect, and its version may change with its metadata.
    const deletions = changes.map((change): Deletion => {
      const { key, stored, isPreserved, intent } = change;
      if (isDirectoryKey(key)) return { key };
      const isOutlivedBy = (found: ObjectInfo) => {
        change.mayHaveDeleted = change.intent === intent;
        return change.outlivesDeletion(found);
      };
      return { key, version: stored?.version, preserved: isPreserved, isOutlivedBy };
    });
    return this.context.store.delete(deletions, this.context.call);
  }

  /** Returns the marker that it wrote, if the directory needed one. */
  async keep(key: string): Promise<ObjectInfo | undefined> {
    const { store, call } = this.context;
    if (await hasEntries(store, key, { ...call, authoritative: true })) return undefined;
    const options = this.composer.optionsFor(key, undefined, {}, true);
    try {
      return { ...(await store.put(key, [], { ...options, expect: null }, call)), details: options.details };
    } catch (error) {
      if (isStoreError(error, 'precondition')) return this.verifier.head(key);
      throw error;
    }
  }

  private async write(change: Change, file: FileState, isOriginCurrent: boolean): Promise<Outcome> {
    // HEAD first, to keep headers that others have set: on S3 those change without the version changing.
    const { origin } = file;
    let current = origin;
    // A directory's rename has made that HEAD of its marker, as the properties show.
    const isMovedMarker = isDirectoryKey(change.key) && origin?.properties !== undefined && origin.key !== change.key;
    if (origin && !isOriginCurrent && !isMovedMarker) {
      const found = (current = await this.verifier.head(origin.key));
      if (found?.version !== origin.version) {
        if (origin.key !== change.key) return { kind: 'origin-moved', file, found };
        return this.verifier.recognise(change, found);
      }
    }
    if (change.file !== file) return { kind: 'superseded' };

    using content = file.sealedContent();
    const { cloneSource } = file;
    const { size } = cloneSource ?? content;
    const top = content.segments.at(-1);
    const milestone = { file, revision: file.revision, topLayer: top?.id, size, appendedTo: file.appends && top?.size };
    const isAppend = top !== undefined && change.appender === file;
    const cancel = new AbortController();
    change.upload = { file, size: content.size, cancel };
    const options = this.composer.optionsFor(change.key, current, file.edits, content.segments.length > 0);
    options.expect = change.stored?.version ?? null;
    const updated = content.segments.length === 0 && origin?.key === change.key ? origin : undefined;
    options.preserved = change.isPreserved || updated !== undefined;
    const { edits } = file;

    const landed = await this.finishEarly(change, content, options, edits, milestone);
    if (landed) return landed;
    const repeated = change.attempts.find(
      (earlier) => earlier.file === file && earlier.revision === milestone.revision && earlier.size === size,
    );
    const token = updated ? tokenOfUpdate(updated, options.details.metadata) : newToken();
    const last = isAppend && !repeated ? this.writerNames.take(change.key, current) : undefined;
    const attempt = repeated ?? { ...milestone, token, writer: last?.writer, isClone: cloneSource && true };
    const { writer } = attempt;
    const lineage = writer ? lineageAfter(current, { writer, end: size }) : updated && lineageOf(current);
    const signed = this.composer.withLineage(
      change.key,
      this.composer.withToken(change.key, options, attempt.token, edits),
      lineage,
      size,
    );
    attempt.wasRefused = undefined;
    await this.onAttempt(change, attempt);
    const context = { ...this.context, cancel: cancel.signal };
    const sending = cloneSource
      ? this.clone(context, file, cloneSource, change.key, signed)
      : transfer(context, change.key, content, signed);
    const object = await sending.catch((error: unknown) => {
      if (last && !mayHaveApplied(error)) {
        attempt.wasRefused = true;
        this.writerNames.settle(change.key, last);
      }
      throw error;
    });
    if (!object) return { kind: 'superseded' };
    if (writer) this.writerNames.settle(change.key, { writer, end: size });
    if (isAppend) await this.keepTail(content, object).catch(ignore);
    return await this.verifier.confirm(change, attempt, { ...object, details: signed.details }, 'reply');
  }

  /** An object that went in one PUT is cached already. */
  private async keepTail(content: Content, object: ObjectInfo): Promise<void> {
    const { buffers, store } = this.context;
    const { origin, size } = content;
    if (!origin || size !== object.size || size <= basePartSize(store.capabilities.multipart)) return;
    await buffers.keepTail?.(origin, object, (span, chunks) => content.fill(span, chunks, buffers));
  }

  /** Undefined if the source cannot be copied. The file then stays empty, and whoever asked must write its bytes. */
  private async clone(
    context: TransferContext,
    file: FileState,
    source: ObjectRef,
    key: string,
    options: WriteOptions,
  ) {
    const outcome = await outcomeOf(
      transfer(context, key, payloadOfOrigin(source), { ...options, near: source.version, withoutAcl: true }),
    );
    switch (outcome.kind) {
      case 'applied':
        return outcome.value;
      case 'refused':
        if (!CLONE_REFUSALS.has(outcome.error.kind)) throw outcome.error;
        file.endClone();
        return undefined;
      case 'unknown':
        throw outcome.error;
    }
  }

  /** Completes the upload that began while the content was written, if there is one and it still fits. */
  private async finishEarly(
    change: Change,
    content: Content,
    wanted: WriteOptions,
    edits: Edits,
    milestone: Omit<Attempt, 'token'>,
  ): Promise<Outcome | undefined> {
    const early = EarlyUpload.of(content.segments[0]);
    if (!early) return undefined;
    const limits = this.context.store.capabilities.multipart;
    const fits =
      content.segments.length === 1 && content.size > 0 && content.shift === 0 && early.multipart.key === change.key;
    const plan = fits && (await early.multipart.begun()) && streamedParts(content.size, limits);
    if (!plan) {
      early.abort();
      return undefined;
    }

    const options = this.composer.withToken(change.key, wanted, early.token, edits);
    const { details } = limits.detailsAtCompletion ? options : await early.options;
    // With no revision the change stays pending, and a copy in the bucket then sets the newer metadata.
    const revision = isDeepStrictEqual(details, options.details) ? milestone.revision : undefined;
    // That copy could not be merged with another host's appends.
    if (revision === undefined && change.appender) {
      early.abort();
      return undefined;
    }
    const attempt = change.attempts.find(({ token }) => token === early.token) ?? {
      ...milestone,
      revision,
      token: early.token,
    };
    await this.onAttempt(change, attempt);
    try {
      const object = await early.multipart.finish(content, plan, options, change.upload?.cancel.signal);
      return await this.verifier.confirm(change, attempt, { ...object, details }, 'reply');
    } catch (error) {
      // After an outage the parts that were sent are still good.
      if (!isStoreError(error, 'timeout', 'unauthenticated')) early.abort();
      throw error;
    }
  }
}
