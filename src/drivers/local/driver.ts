// The Driver for a directory of plain files, which other programs may read and write too.
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import fs from 'node:fs/promises';
import type {
  ByteRange,
  Call,
  Capabilities,
  Driver,
  ListPage,
  ListRequest,
  MultipartUpload,
  ObjectDetails,
  ObjectRef,
  UploadedPart,
} from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { cancelled, isStoreError, sourceChanged, StoreError } from '../../store/errors.js';
import type { ProviderContext } from '../../store/provider.js';
import { GiB, KiB, MiB } from '../../support/units.js';
import { Objects, type Chunks } from './objects.js';
import { faultIn, ifMissing, isMarker, PRIVATE_DIRECTORY, toStoreError, Tree } from './tree.js';

const UPLOADS = `${PRIVATE_DIRECTORY}uploads/`;
const PAGE_SIZE = 1000;
const MAX_METADATA_SIZE = 64 * KiB;

const CAPABILITIES: Capabilities = {
  writable: true,
  sortedListing: true,
  startAfter: true,
  realDirectories: true,
  rootMarker: true,
  conditions: { put: true, completeUpload: true, copyTarget: true, copySource: true, delete: true },
  maxObjectSize: 10_000 * 5 * GiB,
  maxCopySize: 10_000 * 5 * GiB,
  maxDeleteBatch: 1000,
  multipart: {
    minPartSize: MiB,
    maxPartSize: 5 * GiB,
    maxParts: 10_000,
    equalParts: false,
    partCopy: 'range',
    detailsAtCompletion: true,
  },
};

function validate(key: string, details?: ObjectDetails): void {
  const fault = faultIn(key);
  if (fault) throw fault;
  if (details && Buffer.byteLength(JSON.stringify(details.metadata)) > MAX_METADATA_SIZE) {
    throw new StoreError('metadata-too-large', `an object's metadata can have ${MAX_METADATA_SIZE} bytes at most`);
  }
}

/** Every call goes through here, so no key reaches the disk unchecked. */
async function perform<T>(keys: string[], call: Call | undefined, work: () => Promise<T>): Promise<T> {
  if (call?.signal?.aborted) throw cancelled();
  for (const key of keys) validate(key);
  try {
    return await work();
  } catch (error) {
    throw toStoreError(error);
  }
}

const markerWithBytes = (key: string) =>
  new StoreError('invalid', `"${key}" names a directory, which can hold no bytes`);

/** `root` is an absolute path with no symbolic link in it. */
export function createLocalDriver(root: string, onPassedOver?: ProviderContext['onPassedOver']): Driver {
  const tree = new Tree(root, onPassedOver);
  const objects = new Objects(tree);

  async function list({ prefix, recursive = false, cursor, startAfter, limit = PAGE_SIZE }: ListRequest) {
    const keys: string[] = [];
    const page: ListPage = { objects: [], prefixes: [] };
    for await (const key of tree.walk(prefix, cursor?.slice(1) ?? startAfter, recursive)) {
      if (keys.length < Math.min(limit, PAGE_SIZE)) {
        keys.push(key);
      } else {
        // The root's marker is the empty key, and a cursor should not be empty.
        page.cursor = `>${keys.at(-1) ?? ''}`;
        break;
      }
    }
    if (keys.length === 0) await tree.requireRoot();

    const isFolded = (key: string) => !recursive && isMarker(key) && key !== prefix;
    const describe = async (key: string) => {
      const stats = await tree.statEntry(key);
      return stats ? [await objects.describe(key, stats)] : [];
    };
    page.prefixes = keys.filter(isFolded);
    page.objects = (await Promise.all(keys.filter((key) => !isFolded(key)).map(describe))).flat();
    return page;
  }

  async function* readSource(source: ObjectRef, range: ByteRange): AsyncGenerator<Uint8Array> {
    try {
      yield* objects.read(source, range);
    } catch (error) {
      throw isStoreError(toStoreError(error), 'precondition', 'not-found') ? sourceChanged(source, error) : error;
    }
  }

  /** Validate the upload id like a key: it is read back from the journal. */
  async function directoryOfUpload({ key, id }: MultipartUpload): Promise<string> {
    if (/^[\da-f-]+$/.test(id) && (await tree.hasDirectory(`${UPLOADS}${id}/`))) return tree.pathOf(UPLOADS + id);
    throw new StoreError('no-upload', `the upload of "${key}" is no longer open`);
  }

  async function writePart(upload: MultipartUpload, number: number, chunks: Chunks, call?: Call) {
    const directory = await directoryOfUpload(upload);
    return objects.withDraft(chunks, call, async (draft, file): Promise<UploadedPart> => {
      await fs.rename(draft, `${directory}/${number}`);
      return { number, size: (await file.stat()).size, tag: String(number) };
    });
  }

  async function* readParts(directory: string, parts: readonly UploadedPart[]): AsyncGenerator<Uint8Array> {
    for (const { number, size } of parts) {
      const path = `${directory}/${number}`;
      const stats = await fs.lstat(path).catch(ifMissing);
      if (!stats?.isFile() || stats.size !== size)
        throw new StoreError('invalid', `part ${number} is not the one that was sent`);
      yield* createReadStream(path, { highWaterMark: MiB });
    }
  }

  return {
    capabilities: CAPABILITIES,
    validate,
    head: (key, call) => perform([key], call, () => objects.find(key)),
    list: (request, call) => perform([], call, () => list(request)),

    read: (object, range, sink, call) =>
      perform([object.key], call, async () => {
        for await (const chunk of objects.read(object, range)) {
          if (call?.signal?.aborted) throw cancelled();
          sink(chunk);
        }
      }),

    put: (key, body, options, call) =>
      perform([key], call, () => {
        if (!isMarker(key)) return objects.writeFile(key, body, options, call);
        if (sizeOf(body) > 0) throw markerWithBytes(key);
        return objects.writeDetails(key, options);
      }),

    copy: (source, key, options, call) =>
      perform([source.key, key], call, async () => {
        const found = await objects.find(source.key).catch(ifMissing);
        if (found?.version !== source.version) throw sourceChanged(source);
        const write = { ...options, details: options.details ?? found.details };
        if (key === source.key) return objects.writeDetails(key, { expect: source.version, ...write });
        if (!isMarker(key)) {
          return objects.writeFile(key, readSource(source, { offset: 0, length: found.size }), write, call, source.key);
        }
        if (found.size > 0) throw markerWithBytes(key);
        return objects.writeDetails(key, write);
      }),

    delete: (deletions, call) =>
      perform([], call, async () => {
        const failures = new Map<string, StoreError>();
        // Longest key first, so that a directory is removed after its entries.
        for (const { key, version } of deletions.toSorted((a, b) => b.key.length - a.key.length)) {
          await perform([key], undefined, () => objects.remove(key, version)).catch((error: unknown) => {
            if (!isStoreError(error, 'not-found')) failures.set(key, toStoreError(error));
          });
          call?.onProgress?.();
        }
        return failures;
      }),

    beginUpload: (key, _options, call) =>
      perform([key], call, async () => {
        if (isMarker(key)) throw markerWithBytes(key);
        const id = randomUUID();
        await tree.makeDirectory(`${UPLOADS}${id}/`);
        return { key, id };
      }),

    putPart: (upload, number, body, call) => perform([], call, () => writePart(upload, number, body, call)),
    copyPart: (upload, number, source, range, call) =>
      perform([source.key], call, () => writePart(upload, number, readSource(source, range), call)),

    completeUpload: (upload, parts, options, call) =>
      perform([upload.key], call, async () => {
        const directory = await directoryOfUpload(upload);
        const object = await objects.writeFile(upload.key, readParts(directory, parts), options, call);
        await fs.rm(directory, { recursive: true, force: true });
        return object;
      }),

    abortUpload: (upload, call) =>
      perform([], call, async () => {
        try {
          await fs.rm(await directoryOfUpload(upload), { recursive: true, force: true });
        } catch (error) {
          if (!isStoreError(error, 'no-upload')) throw error;
        }
      }),

    close: () => undefined,
  };
}
