// transfer/ writes content of any size to a key, and verifies a copy before its source is deleted. The mount, the
// commands, the composites and the trash all use it. It imports only store/ and support/. `transfer` picks the cheapest
// method: a server-side copy, a single PUT, or a multipart upload.
import type { ObjectInfo, ObjectRef, WriteOptions } from '../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../store/errors.js';
import { Multipart, type TransferContext } from './multipart.js';
import { basePartSize, planParts, suitsOneCopy, uniformParts, type PlannedPart } from './part-plan.js';
import { payloadOfOrigin, type Payload } from './payloads.js';

export async function putWhole(context: TransferContext, key: string, content: Payload, options: WriteOptions) {
  const { store, buffers, call, beforeCommit } = context;
  const buffer = await buffers.borrow(content.size);
  try {
    await content.fill([0, content.size], buffer.chunks, buffers);
    if (context.cancel?.aborted) throw new StoreError('no-upload', `the upload of ${key} was given up`);
    if (beforeCommit) await beforeCommit();
    const object = await store.put(key, buffer.chunks, options, call);
    buffer.keepAs(object);
    return object;
  } catch (error) {
    buffer.release();
    throw error;
  }
}

export async function putParts(
  context: TransferContext,
  key: string,
  content: Payload,
  plan: PlannedPart[],
  options: WriteOptions,
) {
  const multipart = new Multipart(context, key, Promise.resolve(options));
  try {
    return await multipart.finish(content, plan, options, context.cancel);
  } finally {
    multipart.abort();
  }
}

/** Copies server-side in ranges. Throws `unsupported` if the store can do it neither so nor in one request. */
export async function copyInParts(context: TransferContext, key: string, source: ObjectRef, options: WriteOptions) {
  const { store, call } = context;
  const { multipart: limits, maxCopySize } = store.capabilities;
  // A `copy` finds its source's properties by itself, but an upload has to be told them.
  const properties = options.inherit ? undefined : (await ifFound(store.head(source.key, call)))?.properties;
  const inherit = options.inherit ?? (properties && { properties, newBytes: false });
  const plan = uniformParts(source.size, limits, true);
  try {
    return await putParts(context, key, payloadOfOrigin(source), plan, { ...options, inherit, near: source.version });
  } catch (error) {
    if (!isStoreError(error, 'unsupported') || source.size > maxCopySize) throw error;
    return store.copy(source, key, options, call);
  }
}

export async function transfer(
  context: TransferContext,
  key: string,
  content: Payload,
  options: WriteOptions,
): Promise<ObjectInfo> {
  const { store, call } = context;
  const { multipart: limits } = store.capabilities;
  const { size } = content;
  const source = content.isOrigin && size > 0 ? content.origin : undefined;
  if (source && suitsOneCopy(size, store.capabilities)) return store.copy(source, key, options, call);
  if (size <= basePartSize(limits)) return putWhole(context, key, content, options);

  const plan = planParts(content, limits);
  try {
    if (source && limits.partCopy === 'range') return await copyInParts(context, key, source, options);
    return await putParts(context, key, content, plan, options);
  } catch (error) {
    if (!isStoreError(error, 'unsupported') || !plan.some((part) => part.copied)) throw error;
    return putParts(context, key, content, planParts(content, { ...limits, partCopy: 'none' }), options);
  }
}
