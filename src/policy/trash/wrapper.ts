// Copies a file to the trash before it is deleted or replaced. The copy comes first and is never undone, so a crash or
// a lost reply can leave a duplicate but cannot lose the file.
import {
  inheritedFrom,
  type Call,
  type CopyOptions,
  type Deletion,
  type DescribedObject,
  type Driver,
} from '../../store/driver.js';
import { isStoreError, StoreError, unmet } from '../../store/errors.js';
import { fitted, keepingTime } from '../../store/formats/details.js';
import { isReserved } from '../../store/formats/reserved.js';
import { isDirectoryKey } from '../../store/keys.js';
import { withLinksChecked } from '../../store/links.js';
import { known, presenceOf } from '../../store/outcome.js';
import { shareContentId } from '../../store/versions.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import { Semaphore } from '../../support/semaphore.js';
import { requireProof } from '../../transfer/proof.js';
import { Copier } from '../../transfer/relay.js';
import { trashKeyOf } from './format.js';

const PARALLEL_COPIES = 32;
/** How many times to try when the file keeps changing between its HEAD and its copy. */
const MOST_ATTEMPTS = 4;

/** Never gives the same time twice, so that the newest copy is known even of a file that changes within a millisecond. */
export function createStamps(): () => number {
  let last = 0;
  return () => (last = Math.max(Date.now(), last + 1));
}

/** `retention` is in milliseconds, and 0 while the trash is off. */
export function withTrash(inner: Driver, retention: () => number, stamp: () => number, root = ''): Driver {
  const copier = new Copier();
  const turns = new Semaphore(PARALLEL_COPIES);
  const exempt = (key: string, preserved = false) =>
    retention() === 0 || preserved || isDirectoryKey(key) || isReserved(key);

  /** Copies the key's current object to the trash, if `wanted` accepts it. */
  async function keep(key: string, wanted: (found: DescribedObject) => boolean, call?: Call) {
    const keptFor = retention();
    for (let attempt = 1; ; attempt++) {
      const found = known(await presenceOf(inner, key, call));
      if (!found || !wanted(found)) return { found, isKept: false };
      try {
        const options = {
          details: fitted(inner, key, keepingTime(found), ['mtime']),
          ...inheritedFrom(found, { newBytes: false }),
        };
        const copy = await copier.within(inner, found, trashKeyOf(root, found, stamp(), keptFor), options, call);
        await requireProof({ store: inner, source: found, copy, origin: 'reply', replaced: null }, call);
        call?.onProgress?.();
        return { found, isKept: true };
      } catch (error) {
        if (!isStoreError(error)) throw error;
        if (error.kind === 'source-changed' && attempt < MOST_ATTEMPTS) continue;
        const kind = error.kind === 'source-changed' ? 'precondition' : error.kind;
        const message = `"${key}" stays, since it could not be copied to the trash: ${error.message}`;
        throw new StoreError(kind, message, { cause: error });
      }
    }
  }

  /**
   * Trashes the object about to be replaced. Returns the write's options, with `preserved` set so that a member's own
   * trash does not keep it again.
   */
  async function keepReplaced<Options extends CopyOptions>(key: string, options: Options, call?: Call) {
    const { expect, preserved } = options;
    if (expect === null || exempt(key, preserved)) return options;
    // Many programs make a file empty and then fill it, which loses nothing.
    const { isKept } = await keep(key, ({ size, version }) => size > 0 && version === (expect ?? version), call);
    // Without a condition, the write may replace a later version than the one that was kept.
    return isKept && expect !== undefined ? { ...options, preserved: true } : options;
  }

  async function deleteKept(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    const failures = new Map<string, StoreError>();
    const prepare = async (deletion: Deletion): Promise<Deletion[]> => {
      const { key, version, preserved, permanent } = deletion;
      if (permanent || exempt(key, preserved)) return [deletion];
      try {
        // A file that has only moved between members has its old version among its content ids.
        const isMeant = (found: DescribedObject) =>
          found.version === (version ?? found.version) || shareContentId(version, found.contentId);
        const { found, isKept } = await turns.run(() => keep(key, isMeant, call));
        // Only the version that was kept may go.
        if (found && isKept) return [{ key, version: found.version, preserved: true }];
        const refusal = found && unmet(key, version, found.version);
        if (refusal) throw refusal;
        return version === undefined ? [] : [deletion];
      } catch (error) {
        if (!isStoreError(error) || error.kind === 'aborted') throw error;
        failures.set(key, error);
        return [];
      }
    };
    const ready = (await Promise.all(deletions.map(prepare))).flat();
    return ready.length === 0 ? failures : new Map([...failures, ...(await inner.delete(ready, call))]);
  }

  return {
    ...forwardTo(inner),
    sign: withLinksChecked(inner, (key, { expect }) =>
      expect === null || exempt(key) ? undefined : 'the trash would not get the file that it replaces',
    ),
    put: async (key, body, options, call) => inner.put(key, body, await keepReplaced(key, options, call), call),
    async copy(source, key, options, call) {
      const changesDetails = source.key === key && source.versionId === undefined;
      return inner.copy(source, key, changesDetails ? options : await keepReplaced(key, options, call), call);
    },
    completeUpload: async (upload, parts, options, call) =>
      inner.completeUpload(upload, parts, await keepReplaced(upload.key, options, call), call),
    delete: (deletions, call) => (retention() === 0 ? inner.delete(deletions, call) : deleteKept(deletions, call)),
  };
}
