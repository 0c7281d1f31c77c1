// Parallel uploads. Each part is a hidden object beside its target, and completion composes them. A resumable upload
// would take its chunks only in sequence.
import { randomBytes } from 'node:crypto';
import type { FileMetadata } from '@google-cloud/storage';
import type { Log } from '../../support/log.js';
import type { Body, Call, MultipartUpload, ObjectInfo, ObjectRef, UploadedPart } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { directoryOf } from '../../store/keys.js';
import { fanOut } from '../exchange.js';
import type { Objects, Target } from './objects.js';
import { DEFAULT_CONTENT_TYPE, describe, MAX_KEY_BYTES } from './resources.js';

const MAX_COMPOSE_SOURCES = 32;
const PART_NAME = /(^|\/)\.bucketmount-part-[0-9a-f]{16}-[0-9a-f]{12}$/;

export function isPartKey(key: string): boolean {
  return PART_NAME.test(key);
}

function stemOf({ key, id }: MultipartUpload): string {
  return `${directoryOf(key)}.bucketmount-part-${id}-`;
}

export class Uploads {
  constructor(
    private readonly objects: Objects,
    /** Undefined for the bucket's default. All the sources of a composition must be of one class. */
    private readonly partClass: string | undefined,
    private readonly log: Log,
  ) {}

  begin(key: string): MultipartUpload {
    const upload = { key, id: randomBytes(8).toString('hex') };
    if (Buffer.byteLength(this.temporary(upload).key) <= MAX_KEY_BYTES) return upload;
    throw new StoreError('key-too-long', `the directory of ${key} leaves no room for the names of an upload's parts`);
  }

  async putPart(upload: MultipartUpload, number: number, body: Body, call?: Call): Promise<UploadedPart> {
    const { size, key } = describe(await this.objects.insert(this.temporary(upload), body, call));
    return { number, size, tag: key };
  }

  /** Composing the source itself would fail if it changed before completion, or was of another class. */
  async copyPart(upload: MultipartUpload, number: number, source: ObjectRef, call?: Call): Promise<UploadedPart> {
    const { size, key } = describe(await this.objects.rewrite(source, this.temporary(upload), call));
    return { number, size, tag: key };
  }

  async complete(
    upload: MultipartUpload,
    parts: readonly UploadedPart[],
    target: Target,
    call?: Call,
  ): Promise<FileMetadata> {
    const stored = new Map((await this.stored(upload, call)).map((object) => [object.key, object]));
    const gone = (cause?: unknown) =>
      new StoreError('no-upload', `parts of the upload to ${upload.key} are gone`, { cause });
    let sources = parts.map(({ tag }) => {
      const part = stored.get(tag);
      if (!part) throw gone();
      return part;
    });
    const join = async (group: ObjectRef[]) => {
      const joined = describe(await this.objects.compose(group, this.temporary(upload), call));
      stored.set(joined.key, joined);
      return joined;
    };

    let result: FileMetadata;
    try {
      while (sources.length > MAX_COMPOSE_SOURCES) sources = await fanOut(inGroups(sources), call, join);
      // A composition has the class of its sources, and only a rewrite changes that.
      const { storageClass } = target.resource;
      result =
        storageClass === undefined || storageClass === (sources[0]?.storageClass ?? 'STANDARD')
          ? await this.objects.compose(sources, target, call)
          : await this.objects.rewrite(await join(sources), target, call);
    } catch (error) {
      throw isStoreError(error, 'not-found', 'source-changed') ? gone(error) : error;
    }
    // The object is written, so a failure to delete the parts does not fail the upload.
    await this.remove([...stored.keys()], call).catch((error: unknown) => {
      this.log.warn(`could not delete the parts ${stemOf(upload)}*: ${(error as Error).message}`);
    });
    return result;
  }

  async abort(upload: MultipartUpload, call?: Call): Promise<void> {
    const keys = (await this.stored(upload, call)).map(({ key }) => key);
    await this.remove(keys, call);
  }

  /** No name is used twice, so an attempt that timed out and lands late cannot replace a newer one. */
  private temporary(upload: MultipartUpload): Target {
    const resource = { contentType: DEFAULT_CONTENT_TYPE, storageClass: this.partClass };
    return { key: `${stemOf(upload)}${randomBytes(6).toString('hex')}`, resource };
  }

  private async stored(upload: MultipartUpload, call?: Call): Promise<ObjectInfo[]> {
    const found: ObjectInfo[] = [];
    let pageToken: string | undefined;
    do {
      const page = await this.objects.list({ prefix: stemOf(upload), pageToken }, call);
      found.push(...(page.items ?? []).map(describe).filter(({ key }) => isPartKey(key)));
      pageToken = page.nextPageToken;
    } while (pageToken);
    return found;
  }

  private async remove(keys: string[], call?: Call): Promise<void> {
    const deletions = keys.map((key) => ({ key }));
    const [failure] = (await this.objects.delete(deletions, call)).values();
    if (failure) throw failure;
  }
}

function inGroups<T>(items: T[]): T[][] {
  return Array.from({ length: Math.ceil(items.length / MAX_COMPOSE_SOURCES) }, (_, index) =>
    items.slice(index * MAX_COMPOSE_SOURCES, (index + 1) * MAX_COMPOSE_SOURCES),
  );
}
