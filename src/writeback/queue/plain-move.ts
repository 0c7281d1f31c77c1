// A small file that keeps its name, as when it moves with its directory, is one copy. It needs no token, since its bytes
// identify the copy, and so no HEAD for the rest of its metadata.
import { inheritedFrom, type ObjectInfo } from '../../store/driver.js';
import { fitted } from '../../store/formats/details.js';
import { mtimeOf } from '../../store/formats/posix-metadata.js';
import { newToken } from '../../store/formats/write-token.js';
import { isDirectoryKey, nameOf } from '../../store/keys.js';
import type { TransferContext } from '../../transfer/multipart.js';
import { basePartSize } from '../../transfer/part-plan.js';
import { mayBeSameObject } from '../../transfer/proof.js';
import type { FileState } from '../file-state.js';
import type { Attempt, Change } from './change.js';
import type { Outcome, Verifier } from './verifier.js';
import type { OptionsComposer } from './write-options.js';

export interface PlainMoveParts {
  context: TransferContext;
  verifier: Verifier;
  composer: OptionsComposer;
  onAttempt: (change: Change, attempt: Attempt) => Promise<void>;
  /** Whether the copy must record the file's mtime, since it gets a new time from the store. */
  needsOwnTime: (file: FileState) => boolean;
}

export function isPlainMove({ store }: TransferContext, { stored }: Change, file: FileState): boolean {
  const { key, origin, sealed, hasEdits } = file;
  if (origin?.contentId === undefined || sealed.length > 0 || hasEdits || isDirectoryKey(key)) return false;
  // The target may be the source under another spelling, which only a write with a token can detect.
  if (mayBeSameObject(origin, stored?.version ?? null)) return false;
  return origin.size <= basePartSize(store.capabilities.multipart) && nameOf(origin.key) === nameOf(key);
}

const hasTime = ({ details }: ObjectInfo) => mtimeOf(details?.metadata ?? {}) !== undefined;

export async function movePlainly(parts: PlainMoveParts, change: Change, file: FileState): Promise<Outcome> {
  const { verifier, composer } = parts;
  const { store, call } = parts.context;
  const { origin, revision } = file;
  if (!origin) return { kind: 'superseded' };
  const current = !hasTime(origin) && parts.needsOwnTime(file) ? await verifier.head(origin.key) : origin;
  if (current?.version !== origin.version) return { kind: 'origin-moved', file, found: current };
  if (change.file !== file) return { kind: 'superseded' };
  const timed =
    current === origin || hasTime(current) ? undefined : composer.optionsFor(change.key, current, {}, false);
  const details = timed && fitted(store, change.key, timed.details, ['mtime']);

  const attempt = { token: newToken(), contentId: origin.contentId, size: origin.size, file, revision };
  await parts.onAttempt(change, attempt);
  const options = {
    ...(current !== origin && inheritedFrom(current, { newBytes: false })),
    details,
    expect: change.stored?.version ?? null,
    storageClass: origin.storageClass,
    preserved: change.isPreserved,
  };
  const object = await store.copy(origin, change.key, options, call);
  const copy = { ...object, modified: origin.modified, details: details ?? current.details };
  return verifier.confirm(change, attempt, copy, 'reply');
}
