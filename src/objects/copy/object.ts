// Copies one object, or a stream, to a key of any store or to a local file.
import { createHash } from 'node:crypto';
import { writeFile, type FileHandle } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import {
  inheritedFrom,
  type Call,
  type Driver,
  type Expectation,
  type ObjectDetails,
  type ObjectInfo,
  type WriteOptions,
} from '../../store/driver.js';
import {
  ifFound,
  isStoreError,
  requireExpected,
  sourceChanged,
  StoreError,
  unlessAborted,
} from '../../store/errors.js';
import { comparable } from '../../store/formats/details.js';
import { isDirectoryKey } from '../../store/keys.js';
import { known, mayHaveApplied, presenceOf } from '../../store/outcome.js';
import { shareContentId } from '../../store/versions.js';
import { payloadOfObject, payloadOfOrigin } from '../../transfer/payloads.js';
import type { ByteStream } from '../../transfer/stream-upload.js';
import { detailsFor } from '../details.js';
import type { Endpoint, Ends } from '../location.js';
import { wholeOf, type Transfers } from '../transfers.js';

/** The headers and metadata given here override those of the source. */
export interface WriteSettings extends Partial<ObjectDetails> {
  expect?: Expectation;
}

/** Fails early, to avoid uploading bytes that would be refused. The write itself checks the condition again. */
async function checkTarget({ store, key }: Endpoint, expect: Expectation, call: Call): Promise<void> {
  if (expect !== undefined) requireExpected(key, expect, (await ifFound(store.driver.head(key, call)))?.version);
}

export async function detailsOf(driver: Driver, object: ObjectInfo, call: Call): Promise<ObjectDetails> {
  if (object.details) return object.details;
  const found = await ifFound(driver.head(object.key, call));
  if (found?.version !== object.version) throw sourceChanged(object);
  return found.details;
}

export function requireEmptyMarker({ key, size }: ObjectInfo): void {
  if (isDirectoryKey(key) && size > 0) throw new StoreError('invalid', 'it is named as a directory, yet holds bytes');
}

/** Creates a directory marker. An existing marker keeps its attributes, and the result is then undefined. */
export function putMarker({ store, key }: Endpoint, details: ObjectDetails, call: Call) {
  return store.driver.put(key, [], { details, expect: null }, call).catch((error: unknown) => {
    if (!isStoreError(error, 'precondition')) throw error;
    return undefined;
  });
}

/** A copy that is retried after a lost reply can be refused because its own first attempt succeeded. */
function isRefusedInDoubt(error: unknown): boolean {
  return isStoreError(error, 'precondition', 'no-upload', 'source-changed') && mayHaveApplied(error);
}

/** The destination object, if it has the source's bytes and this metadata. May download both to compare them. */
async function findCopy(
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

export async function copyToStore(
  transfers: Transfers,
  ends: Ends,
  { details, expect }: WriteOptions,
  call: Call,
  onBytes?: (bytes: number) => void,
): Promise<ObjectInfo> {
  const { from, object, to } = ends;
  const isInside = from.store === to.store;
  const options = { details, expect, ...(isInside && inheritedFrom(object, { newBytes: false })) };
  const payload = isInside ? payloadOfOrigin(object) : payloadOfObject(from.store.driver, object, call, onBytes);
  const written = await transfers
    .upload(to.store.driver, to.key, payload, options, call)
    .catch(async (error: unknown) => {
      const found = isRefusedInDoubt(error) && (await findCopy(transfers, ends, details, call));
      if (!found) throw error;
      return found;
    });
  if (written.size !== object.size) {
    throw new StoreError('unavailable', `the copy has ${written.size} bytes where its source has ${object.size}`);
  }
  return { ...written, details };
}

/** Resolves when the copy is complete. The result is undefined for a directory that already existed. */
export async function copyObject(
  transfers: Transfers,
  ends: Ends,
  settings: WriteSettings,
  call: Call,
  onBytes?: (bytes: number) => void,
): Promise<ObjectInfo | undefined> {
  const { from, object, to } = ends;
  const source = from.store.driver;
  const { expect } = settings;
  requireEmptyMarker(object);
  if (isDirectoryKey(object.key)) {
    if (to.files) return to.files.makeDirectory(to.key);
    return putMarker(to, detailsFor(to.key, {}, await detailsOf(source, object, call)), call);
  }
  await checkTarget(to, expect, call);

  if (to.files) {
    const file = { expect, modified: object.modified, mode: await from.files?.modeOf(from.key) };
    return to.files.write(to.key, file, (handle) => transfers.download(source, object, handle, call, onBytes));
  }
  const details = detailsFor(to.key, settings, await detailsOf(source, object, call));
  return copyToStore(transfers, ends, { details, expect }, call, onBytes);
}

export async function copyStream(
  transfers: Transfers,
  stream: ByteStream,
  to: Endpoint,
  settings: WriteSettings,
  call: Call,
): Promise<ObjectInfo | undefined> {
  const { expect } = settings;
  await checkTarget(to, expect, call);
  if (to.files) {
    const fill = (file: FileHandle) => unlessAborted(() => writeFile(file, stream), call.signal);
    await to.files.write(to.key, { expect }, fill);
    return undefined;
  }
  const details = detailsFor(to.key, settings);
  return { ...(await transfers.upload(to.store.driver, to.key, stream, { details, expect }, call)), details };
}
