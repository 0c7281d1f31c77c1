// The check that a copy must pass before its source is deleted. Rename, `mv`, the trash, tiers and mirrors all use it.
import type { Call, Driver, ObjectInfo, ObjectRef } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { untagged } from '../store/member-tags.js';
import { presenceOf, type Unknown } from '../store/outcome.js';
import { shareContentId } from '../store/versions.js';

/** A metadata entry with a unique value, which identifies the write that set it. */
export interface WriteMark {
  name: string;
  value: string;
}

export interface CopyClaim {
  /** The store that holds the source. */
  store: Driver;
  source: ObjectRef & Pick<ObjectInfo, 'contentId'>;
  /** From the reply to the write, or from a later HEAD. Undefined if that found nothing. */
  copy: ObjectInfo | undefined;
  /** The expected size of the copy, if it differs from the source's. */
  size?: number;
  /**
   * The evidence that `copy` came from `source`: it is the `reply` to our own write, it carries that write's `mark`,
   * the two have the same `content` id, or their `bytes` were read and are equal.
   */
  origin: 'reply' | 'mark' | 'content' | 'bytes';
  mark?: WriteMark;
  /** The version that the copy's key held just before the write: null for none, undefined if that is not known. */
  replaced: string | null | undefined;
}

export type Proof =
  | { kind: 'proven' }
  | { kind: 'disproven'; reason: string }
  /** The two names lead to one object, so deleting the source would delete the copy. */
  | { kind: 'same-object' }
  | Unknown;

/** True if `version` is unknown or equals the source's, ignoring the member tags that composites add. */
export function mayBeSameObject(source: ObjectRef, version: string | null | undefined): boolean {
  return version === undefined || (version !== null && untagged(version) === untagged(source.version));
}

function carries({ details }: ObjectInfo, mark: WriteMark | undefined): boolean {
  return mark !== undefined && details?.metadata[mark.name] === mark.value;
}

function flawOf({ source, copy, size = source.size, origin, mark }: CopyClaim): string | undefined {
  if (!copy) return 'its copy does not exist';
  if (copy.size !== size) return `its copy has ${copy.size} bytes, and should have ${size}`;
  const isTied = origin === 'mark' ? carries(copy, mark) : shareContentId(source.contentId, copy.contentId);
  return origin === 'reply' || origin === 'bytes' || isTied ? undefined : 'the object at its new name is not its copy';
}

/**
 * A copy is proven if it has the right size and origin, and is not the source itself. This needs a request only if
 * the copy replaced an object that may have been the source: a HEAD then checks the source for the copy's mark.
 */
export async function proveCopy(claim: CopyClaim, call?: Call): Promise<Proof> {
  const { store, source, mark, replaced } = claim;
  const flaw = flawOf(claim);
  if (flaw !== undefined) return { kind: 'disproven', reason: flaw };
  if (!mayBeSameObject(source, replaced)) return { kind: 'proven' };
  if (!mark) return { kind: 'disproven', reason: 'its copy cannot be told apart from it' };
  const now = await presenceOf(store, source.key, call);
  if (now.kind === 'unknown') return now;
  return now.kind === 'present' && carries(now.object, mark) ? { kind: 'same-object' } : { kind: 'proven' };
}

/** Throws unless the source may be deleted. */
export async function requireProof(claim: CopyClaim, call?: Call): Promise<void> {
  const proof = await proveCopy(claim, call);
  switch (proof.kind) {
    case 'proven':
      return;
    case 'disproven':
      throw new StoreError('unavailable', `"${claim.source.key}" stays, since ${proof.reason}`, { retryable: false });
    case 'same-object':
      throw new StoreError('invalid', 'the source and the destination are the same');
    case 'unknown':
      throw proof.error;
  }
}
