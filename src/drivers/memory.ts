// An in-memory store: `mem://`, and the fake bucket of the tests. It enforces every limit that it declares, so that a
// test can configure it to behave like any real store.
import { createHash, randomUUID } from 'node:crypto';
import type {
  Body,
  Call,
  Capabilities,
  Driver,
  EnforcedConditions,
  ListPage,
  ListRequest,
  MultipartLimits,
  MultipartUpload,
  ObjectDetails,
  ObjectInfo,
  ObjectRef,
  UploadedPart,
  WriteOptions,
} from '../store/driver.js';
import { sizeOf } from '../store/driver.js';
import { cancelled, notFound, requireExpected, sourceChanged, StoreError, unmet } from '../store/errors.js';
import { compareKeys } from '../store/keys.js';
import type { Provider } from '../store/provider.js';
import { GiB, MiB } from '../support/units.js';

export interface MemoryOverrides extends Partial<Omit<Capabilities, 'conditions' | 'multipart'>> {
  /** A condition that is switched off is ignored, as a real store would ignore it. */
  conditions?: Partial<EnforcedConditions>;
  multipart?: Partial<MultipartLimits>;
  pageSize?: number;
  detailsInListings?: boolean;
  /** As on a disk or on Azure: each write makes a new version, and there is no content id. */
  opaqueVersions?: boolean;
}

export interface MemoryDriver extends Driver {
  /** The uploads that were begun and neither completed nor aborted. */
  openUploads(): MultipartUpload[];
}

interface StoredObject {
  info: ObjectInfo;
  details: ObjectDetails;
  bytes: Buffer;
}

interface OpenUpload {
  key: string;
  options: WriteOptions;
  parts: Map<number, { tag: string; bytes: Buffer }>;
}

// The limits are Amazon's.
const MAX_KEY_BYTES = 1024;
const MAX_METADATA_BYTES = 2048;
const DEFAULTS: Capabilities = {
  writable: true,
  sortedListing: true,
  startAfter: true,
  realDirectories: false,
  rootMarker: false,
  conditions: { put: true, completeUpload: true, copyTarget: true, copySource: true, delete: true },
  maxObjectSize: 4 * GiB,
  maxCopySize: 4 * GiB,
  maxDeleteBatch: 1000,
  multipart: {
    minPartSize: 5 * MiB,
    maxPartSize: 4 * GiB,
    maxParts: 10_000,
    equalParts: false,
    partCopy: 'range',
    detailsAtCompletion: false,
  },
};

const md5 = (bytes: Buffer) => createHash('md5').update(bytes).digest('hex');

/** Runs `work` atomically but asynchronously, like a request. */
async function answer<T>(call: Call | undefined, work: () => T): Promise<T> {
  await Promise.resolve();
  if (call?.signal?.aborted) throw cancelled();
  return work();
}

function checkPartSizes(parts: readonly UploadedPart[], limits: MultipartLimits): void {
  const first = parts[0];
  if (!first) throw new StoreError('invalid', 'an upload needs at least one part');
  parts.forEach(({ number, size }, index) => {
    const last = index === parts.length - 1;
    if (number !== index + 1) throw new StoreError('invalid', `part ${index + 1} is missing`);
    if (!last && size < limits.minPartSize) throw new StoreError('invalid', `part ${number} is too small`);
    if (limits.equalParts && (last ? size > first.size : size !== first.size)) {
      throw new StoreError('invalid', `part ${number} differs in size from the first`);
    }
  });
}

export function createMemoryDriver(overrides: MemoryOverrides = {}): MemoryDriver {
  const { pageSize = 1000, detailsInListings = false, opaqueVersions = false, ...declared } = overrides;
  const conditions = { ...DEFAULTS.conditions, ...declared.conditions };
  const limits = { ...DEFAULTS.multipart, ...declared.multipart };
  const capabilities = { ...DEFAULTS, ...declared, conditions, multipart: limits };
  const objects = new Map<string, StoredObject>();
  const sortedKeys: string[] = [];
  const uploads = new Map<string, OpenUpload>();

  /** The index of the first key that fails `test`. The keys that pass must all come first. */
  function skipWhile(test: (key: string) => boolean): number {
    let [low, high] = [0, sortedKeys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (test(sortedKeys[middle] ?? '')) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  const positionOf = (key: string) => skipWhile((other) => compareKeys(other, key) < 0);
  const versionOf = (key: string) => objects.get(key)?.info.version;

  function validate(key: string, details?: ObjectDetails): void {
    if (key === '' && !capabilities.rootMarker) throw new StoreError('invalid', 'a key cannot be empty');
    if (Buffer.byteLength(key) > MAX_KEY_BYTES) {
      throw new StoreError('key-too-long', `a key can have ${MAX_KEY_BYTES} bytes at most`);
    }
    if (details && Buffer.byteLength(Object.entries(details.metadata).flat().join('')) > MAX_METADATA_BYTES) {
      throw new StoreError('metadata-too-large', `an object's metadata can have ${MAX_METADATA_BYTES} bytes at most`);
    }
  }

  function change<T>(call: Call | undefined, work: () => T): Promise<T> {
    return answer(call, () => {
      if (!capabilities.writable) throw new StoreError('read-only', 'the store is read-only');
      return work();
    });
  }

  function find(key: string): StoredObject {
    const object = objects.get(key);
    if (!object) throw notFound(key);
    return object;
  }

  function findSource(source: ObjectRef): StoredObject {
    const object = objects.get(source.key);
    if (!object || (conditions.copySource && object.info.version !== source.version)) throw sourceChanged(source);
    return object;
  }

  function findUpload({ key, id }: MultipartUpload): OpenUpload {
    const upload = uploads.get(id);
    if (upload?.key !== key) throw new StoreError('no-upload', `the upload of "${key}" is no longer open`);
    return upload;
  }

  function store(key: string, bytes: Buffer, { details, storageClass }: WriteOptions): ObjectInfo {
    validate(key, details);
    if (bytes.length > capabilities.maxObjectSize) throw new StoreError('object-too-large', `"${key}" is too large`);
    const previous = objects.get(key);
    const contentId = md5(bytes);
    const modified = Math.max(Date.now(), (previous?.info.modified ?? 0) + 1);
    const names = opaqueVersions ? { version: randomUUID() } : { version: contentId, contentId };
    const info: ObjectInfo = { key, ...names, size: bytes.length, modified };
    if (storageClass) info.storageClass = storageClass;
    if (!previous) sortedKeys.splice(positionOf(key), 0, key);
    objects.set(key, { info, bytes, details: structuredClone(details) });
    return { ...info };
  }

  function storePart(upload: MultipartUpload, number: number, body: Body): UploadedPart {
    if (number < 1 || number > limits.maxParts) throw new StoreError('invalid', `there can be no part ${number}`);
    if (sizeOf(body) > limits.maxPartSize) throw new StoreError('invalid', `part ${number} is too large`);
    const bytes = Buffer.concat(body);
    const tag = md5(bytes);
    findUpload(upload).parts.set(number, { tag, bytes });
    return { number, size: bytes.length, tag };
  }

  const describe = ({ info, details }: StoredObject) => ({ ...info, details: structuredClone(details) });

  function list({ prefix, recursive, cursor, startAfter, limit = pageSize }: ListRequest): ListPage {
    if (startAfter !== undefined && !capabilities.startAfter) {
      throw new StoreError('unsupported', 'the store cannot list from a given key');
    }
    const page: ListPage = { objects: [], prefixes: [] };
    const after = (key: string) => skipWhile((other) => compareKeys(other, key) <= 0);
    let index = Math.max(positionOf(cursor ?? prefix), startAfter === undefined ? 0 : after(startAfter));
    for (let key = sortedKeys[index]; key?.startsWith(prefix); key = sortedKeys[index]) {
      if (page.objects.length + page.prefixes.length >= Math.min(limit, pageSize)) return { ...page, cursor: key };
      const folded = recursive ? '' : key.slice(0, key.indexOf('/', prefix.length) + 1);
      if (folded) {
        page.prefixes.push(folded);
        index = skipWhile((other) => other.startsWith(folded) || compareKeys(other, folded) < 0);
      } else {
        page.objects.push(detailsInListings ? describe(find(key)) : { ...find(key).info });
        index++;
      }
    }
    return page;
  }

  return {
    capabilities,
    validate,
    head: (key, call) => answer(call, () => describe(find(key))),
    list: (request, call) => answer(call, () => list(request)),

    read: ({ key, version }, { offset, length }, sink, call) =>
      answer(call, () => {
        const { info, bytes } = find(key);
        requireExpected(key, version, info.version);
        if (offset < 0 || length < 1 || offset + length > info.size) {
          throw new StoreError('invalid', `"${key}" has no ${length} bytes at ${offset}`);
        }
        sink(bytes.subarray(offset, offset + length));
      }),

    put: (key, body, options, call) =>
      change(call, () => {
        if (conditions.put) requireExpected(key, options.expect, versionOf(key));
        return store(key, Buffer.concat(body), options);
      }),

    copy: (source, key, options, call) =>
      change(call, () => {
        const { bytes, details } = findSource(source);
        if (bytes.length > capabilities.maxCopySize) {
          throw new StoreError('object-too-large', `"${source.key}" is too large to copy in one call`);
        }
        if (conditions.copyTarget) requireExpected(key, options.expect, versionOf(key));
        return store(key, bytes, { ...options, details: options.details ?? details });
      }),

    delete: (deletions, call) =>
      change(call, () => {
        if (deletions.length > capabilities.maxDeleteBatch) throw new StoreError('invalid', 'too many keys at once');
        const failures = new Map<string, StoreError>();
        for (const { key, version } of deletions) {
          if (!objects.has(key)) continue;
          const error = conditions.delete && unmet(key, version, versionOf(key));
          if (error) failures.set(key, error);
          else if (objects.delete(key)) sortedKeys.splice(positionOf(key), 1);
        }
        return failures;
      }),

    beginUpload: (key, options, call) =>
      change(call, () => {
        validate(key, options.details);
        const id = randomUUID();
        uploads.set(id, { key, options: structuredClone(options), parts: new Map() });
        return { key, id };
      }),

    putPart: (upload, number, body, call) => change(call, () => storePart(upload, number, body)),

    copyPart: (upload, number, source, { offset, length }, call) =>
      change(call, () => {
        if (limits.partCopy === 'none' || (limits.partCopy === 'whole' && length !== source.size)) {
          throw new StoreError('unsupported', 'the store cannot copy this range into a part');
        }
        const bytes = findSource(source).bytes.subarray(offset, offset + length);
        if (bytes.length !== length) throw new StoreError('invalid', `the range lies outside "${source.key}"`);
        return storePart(upload, number, [bytes]);
      }),

    completeUpload: (upload, parts, options, call) =>
      change(call, () => {
        const open = findUpload(upload);
        checkPartSizes(parts, limits);
        const body = parts.map(({ number, tag }) => {
          const part = open.parts.get(number);
          if (part?.tag !== tag) throw new StoreError('invalid', `part ${number} is not the one that was sent`);
          return part.bytes;
        });
        if (conditions.completeUpload) requireExpected(upload.key, options.expect, versionOf(upload.key));
        const info = store(upload.key, Buffer.concat(body), limits.detailsAtCompletion ? options : open.options);
        uploads.delete(upload.id);
        return info;
      }),

    abortUpload: (upload, call) => change(call, () => void uploads.delete(upload.id)),
    openUploads: () => [...uploads].map(([id, { key }]) => ({ key, id })),
    close: () => undefined,
  };
}

/** Each `mem://` is a new, empty store. Its identity is unique, so that no earlier cache or journal is reused. */
export const connect: Provider = () =>
  Promise.resolve({ driver: createMemoryDriver(), prefix: '', identity: `mem://${randomUUID()}` });
