// Copies one object, or a stream, to a key of any store or to a local file.

import { writeAt, type WritableFile } from '../../drivers/local/plain-files.js';
import {
  inheritedFrom,
  type Call,
  type DescribedObject,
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
import { isDirectoryKey } from '../../store/keys.js';
import { shareContentId } from '../../store/versions.js';
import { payloadOfOrigin } from '../../transfer/payloads.js';
import { haveEqualBytes } from '../../transfer/relay.js';
import type { ByteStream } from '../../transfer/stream-upload.js';
import { payloadOfDownload } from '../../transfer/verified-download.js';
import { detailsFor } from '../details.js';
import type { Endpoint, Ends } from '../location.js';
import { type Transfers } from '../transfers.js';

/** The headers and metadata given here override those of the source. */
export interface WriteSettings extends Partial<ObjectDetails> {
  expect?: Expectation;
}

/** Fails early, to avoid uploading bytes that would be refused. The write itself checks the condition again. */
export async function checkTarget({ store, key }: Endpoint, expect: Expectation, call: Call): Promise<void> {
  if (expect !== undefined) requireExpected(key, expect, (await ifFound(store.driver.head(key, call)))?.version);
}

/** The object with its details and properties, which a listing may lack. */
export async function described(driver: Driver, object: ObjectInfo, call: Call): Promise<DescribedObject> {
  if (object.details) return { ...object, details: object.details };
  const found = await ifFound(driver.head(object.key, call));
  if (found?.version !== object.version) throw sourceChanged(object);
  return found;
}

export function requireEmptyMarker({ key, size }: ObjectInfo): void {
  if (isDirectoryKey(key) && size > 0) throw new StoreError('invalid', 'it is named as a directory, yet holds bytes');
}

/** Creates a directory marker. An existing marker keeps its attributes, and the result is then undefined. */
export async function putMarker({ store, key }: Endpoint, details: ObjectDetails, call: Call) {
  try {
    return { ...(await store.driver.put(key, [], { details, expect: null }, call)), details };
  } catch (error) {
    if (!isStoreError(error, 'precondition')) throw error;
    return undefined;
  }
}

export async function copyToStore(
  transfers: Transfers,
  ends: Ends,
  given: WriteOptions,
  call: Call,
  onBytes?: (bytes: number) => void,
): Promise<ObjectInfo> {
  const { from, object, to } = ends;
  const isInside = from.store === to.store;
  const options = { ...given, ...(isInside && inheritedFrom(object, { newBytes: false })) };
  const [source, target] = [from.store.driver, to.store.driver];
  const payload = isInside ? payloadOfOrigin(object) : payloadOfDownload(source, object, call, onBytes);
  const hasOurBytes = async (found: ObjectInfo) =>
    (found.size === object.size && shareContentId(object.contentId, found.contentId)) ||
    haveEqualBytes([source, object], [target, found], call);
  const written = await transfers.upload(target, to.key, { payload, hasOurBytes }, options, call);
  if (written.size !== object.size) {
    throw new StoreError('unavailable', `the copy has ${written.size} bytes where its source has ${object.size}`);
  }
  return { ...written, details: given.details };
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
    return putMarker(to, detailsFor(to.key, {}, (await described(source, object, call)).details), call);
  }
  await checkTarget(to, expect, call);

  if (to.files) {
    const file = { expect, modified: object.modified, mode: from.files?.modeOf(from.key) };
    return to.files.write(to.key, file, (handle) => transfers.download(source, object, handle, call, onBytes));
  }
  const whole = await described(source, object, call);
  const details = detailsFor(to.key, settings, whole.details);
  const withoutAcl = from.key !== to.key;
  return copyToStore(transfers, { ...ends, object: whole }, { details, expect, withoutAcl }, call, onBytes);
}

/** A stream that has gone silent must not hold up a cancellation, and no write may follow one. */
async function writeStream(file: WritableFile, stream: ByteStream, { signal }: Call): Promise<void> {
  const chunks = stream[Symbol.asyncIterator]();
  for (let offset = 0; ;) {
    const next = await unlessAborted(() => chunks.next(), signal);
    if (next.done) return;
    const bytes = typeof next.value === 'string' ? Buffer.from(next.value) : next.value;
    await writeAt(file, [bytes], offset);
    offset += bytes.length;
  }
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
    await to.files.write(to.key, { expect }, (file) => writeStream(file, stream, call));
    return undefined;
  }
  const details = detailsFor(to.key, settings);
  return { ...(await transfers.uploadStream(to.store.driver, to.key, stream, { details, expect }, call)), details };
}
