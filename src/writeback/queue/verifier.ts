// Finds out from the bucket what became of a write: whether the object at its key is ours, and whole.
import { isDeepStrictEqual } from 'node:util';
import { type DescribedObject, type ObjectInfo } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { TOKEN_NAME } from '../../store/formats/write-token.js';
import { known, presenceOf } from '../../store/outcome.js';
import { shareContentId } from '../../store/versions.js';
import type { TransferContext } from '../../transfer/multipart.js';
import { proveCopy, type CopyClaim } from '../../transfer/proof.js';
import { haveEqualBytes } from '../../transfer/relay.js';
import type { FileState } from '../file-state.js';
import { appendBeneath } from './appends.js';
import type { Attempt, Change } from './change.js';

export type Outcome =
  /** With `isSource`, the key is only another spelling of the one that the file was renamed from. */
  | { kind: 'landed'; attempt: Attempt; object: ObjectInfo; isSource?: boolean }
  /** An append of ours has landed, and someone else has written on top of it. */
  | { kind: 'landed-beneath'; attempt: Attempt; found: ObjectInfo }
  /** A write of ours has taken the key, and is not whole: a copy that is pending, or that failed. */
  | { kind: 'unfinished'; found: ObjectInfo }
  /** What the key holds, after a refusal or a doubt. */
  | { kind: 'observed'; found: ObjectInfo | undefined }
  /** What is now at the key that a renamed file comes from. */
  | { kind: 'origin-moved'; file: FileState; found: ObjectInfo | undefined }
  /** The change was replaced or cancelled, and nothing was written. */
  | { kind: 'superseded' };

export class Verifier {
  constructor(private readonly context: Pick<TransferContext, 'store' | 'call' | 'buffers'>) {}

  /** HEADs the key, to learn whether one of the change's attempts landed. Throws if the store does not answer. */
  async look(change: Change): Promise<Outcome> {
    return this.recognise(change, await this.head(change.key));
  }

  async head(key: string): Promise<DescribedObject | undefined> {
    return known(await presenceOf(this.context.store, key, this.context.call));
  }

  async recognise(change: Change, found: DescribedObject | undefined): Promise<Outcome> {
    if (!found) return { kind: 'observed', found };
    const attempt = attemptBehind(change, found);
    // A program that appends on top of ours may keep our token.
    if (change.appender && found.size !== attempt?.size && (found.size > 0 || !attempt)) {
      return this.recogniseAppend(change, found);
    }
    if (attempt) return this.confirm(change, attempt, found, attempt.contentId === undefined ? 'mark' : 'content');
    const move = await this.moveWithBytesOf(change, found);
    if (!move) return { kind: 'observed', found };
    // The driver gives such a copy its source's key with a second request, which may never have been made.
    const source = move.file?.origin && (await this.head(move.file.origin.key));
    const isWhole = !source || isDeepStrictEqual(source.properties?.values, found.properties?.values);
    return isWhole ? this.confirm(change, move, found, 'bytes') : { kind: 'unfinished', found };
  }

  private async recogniseAppend(change: Change, found: ObjectInfo): Promise<Outcome> {
    try {
      const attempt = await appendBeneath(change, found, this.context.buffers);
      return attempt ? { kind: 'landed-beneath', attempt, found } : { kind: 'observed', found };
    } catch (error) {
      if (!isStoreError(error, 'precondition', 'not-found')) throw error;
      throw new StoreError('unavailable', 'it changed again while an earlier append was being looked for');
    }
  }

  /** Under SSE-KMS a copy gets an ETag of its own, so only its bytes can tie it to a move that set no token. */
  private async moveWithBytesOf(change: Change, found: ObjectInfo): Promise<Attempt | undefined> {
    const { store, call } = this.context;
    const move = change.attempts.findLast(({ contentId }) => contentId !== undefined);
    const source = move?.file?.origin;
    if (!source || source.key === change.key || found.version === change.stored?.version) return undefined;
    try {
      return (await haveEqualBytes([store, source], [store, found], call)) ? move : undefined;
    } catch (error) {
      if (isStoreError(error, 'precondition', 'not-found', 'denied', 'archived')) return undefined;
      throw error;
    }
  }

  /** Reporting `landed` frees the staged bytes and lets a rename delete its source, so it needs proof. */
  async confirm(change: Change, attempt: Attempt, object: ObjectInfo, tie: CopyClaim['origin']): Promise<Outcome> {
    const { store, call } = this.context;
    const { size = object.size, token } = attempt;
    const source = attempt.file?.origin;
    // With no conditions, a copy can put our token on another writer's bytes. They are ours to replace only after a
    // clone, which has not taken them from that writer.
    const isOurs = object.size === 0 || (attempt.isClone === true && !store.capabilities.conditions.copySource);
    const unproven: Outcome = { kind: isOurs ? 'unfinished' : 'observed', found: object };
    if (!source || source.key === change.key)
      return object.size === size ? { kind: 'landed', attempt, object } : unproven;
    const mark = object.details?.metadata[TOKEN_NAME] === token ? { name: TOKEN_NAME, value: token } : undefined;
    const replaced = change.stored?.version ?? null;
    const proof = await proveCopy({ store, source, copy: object, size, origin: tie, mark, replaced }, call);
    switch (proof.kind) {
      case 'proven':
      case 'same-object':
        return { kind: 'landed', attempt, object, isSource: proof.kind === 'same-object' };
      case 'disproven':
        return unproven;
      case 'unknown':
        throw new StoreError('unavailable', proof.error.message, { cause: proof.error });
    }
  }
}

/** The attempt of ours that made this object, if any did. */
function attemptBehind(change: Change, found: DescribedObject): Attempt | undefined {
  const isNew = found.version !== change.stored?.version;
  return change.attempts.find(({ token, contentId }) =>
    contentId === undefined
      ? token === found.details.metadata[TOKEN_NAME]
      : isNew && shareContentId(contentId, found.contentId),
  );
}
