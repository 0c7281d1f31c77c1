// A copy whose reply was lost is sent again, and may then be refused because of its own first try.
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Call, Driver, ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { comparable } from '../../store/formats/details.js';
import { known, mayHaveApplied, presenceOf } from '../../store/outcome.js';
import { shareContentId } from '../../store/versions.js';
import type { Ends } from '../location.js';
import { wholeOf, type Transfers } from '../transfers.js';

/** Whether the store has answered, and yet the write may have taken effect. */
export function isRefusedInDoubt(error: unknown): boolean {
  return isStoreError(error, 'precondition', 'no-upload', 'source-changed') && mayHaveApplied(error);
}

/** The object at the destination, if it has the source's bytes and these details. It may have to read both. */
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
