// A copy that is retried after a lost reply can fail its precondition because the first attempt succeeded.
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Call, Driver, ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { comparable } from '../../store/formats/details.js';
import { known, mayHaveApplied, presenceOf } from '../../store/outcome.js';
import { shareContentId } from '../../store/versions.js';
import type { Ends } from '../location.js';
import { wholeOf, type Transfers } from '../transfers.js';

/** Whether the store refused the write, although an earlier attempt may have been applied. */
export function isRefusedInDoubt(error: unknown): boolean {
  return isStoreError(error, 'precondition', 'no-upload', 'source-changed') && mayHaveApplied(error);
}

/** The destination object, if it has the source's bytes and this metadata. May download both to compare them. */
export async function findCopy(
  transfers: Transfers,
  { from, object, to }: Ends,
  { metadata }: ObjectDetails,
  call: Call,
): Promise<ObjectInfo | undefined> {
  const found = known(await presenceOf(to.store.driver, to.key, call));
  if (found?.size !== object.size) return undefined;
  if (!isDeepStrictEqual(comparable(found.details.metadata), comparable(metadata))) return undefined;
  if (shareContentId(object.contentId, found.contentId)) return found;

  async function digestOf(driver: Driver, read: ObjectInfo): Promise<string> {
    const hash = createHash('sha256');
    for await (const chunk of transfers.stream(driver, read, wholeOf(read), call)) hash.update(chunk);
    return hash.digest('hex');
  }
  const [ours, theirs] = await Promise.all([digestOf(from.store.driver, object), digestOf(to.store.driver, found)]);
  return ours === theirs ? found : undefined;
}
