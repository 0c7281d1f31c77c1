// Parallel uploads. Each part is a hidden object beside its target, and completion composes them. A composition that
// deletes its own sources leaves nothing for soft delete, versioning or a cold class to bill. A resumable upload would
// take its chunks only in sequence, and the XML API's multipart upload takes no conditions.
import type { FileMetadata } from '@google-cloud/storage';
import { createHash, randomBytes } from 'node:crypto';
import type { Body, Call, MultipartUpload, ObjectRef, UploadedPart, WriteOptions } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { directoryOf } from '../../store/keys.js';
import { fanOut } from '../exchange.js';
import type { Objects, Target } from './objects.js';
import { pagesOf } from './pages.js';
import type { Properties } from './properties.js';
import { classOf, DEFAULT_CONTENT_TYPE, describe, MAX_KEY_BYTES } from './resources.js';

const MAX_COMPOSE_SOURCES = 32;
const PART_PREFIX = '.bucketmount-part-';
const PART_NAME = /(?:^|\/)\.bucketmount-part-([0-9a-f]{16})-[0-9a-f]{12}$/;

/** How the parts are stored, which is how their target will be. */
type PartSettings = Pick<WriteOptions, 'storageClass' | 'inherit'>;

/** A part, or the composition of several. */
interface Piece {
  key: string;
  sources?: Piece[];
}

export function isPartKey(key: string): boolean {
  return PART_NAME.test(key);
}

/** An upload's id is 16 hex digits, and then its `PartSettings` in JSON. Older journals have only the digits. */
const nonceOf = ({ id }: MultipartUpload) => id.slice(0, 16);
const settingsOf = ({ id }: MultipartUpload) => JSON.parse(id.slice(16) || '{}') as PartSettings;

export function stemOf(upload: MultipartUpload): string {
  return `${directoryOf(upload.key)}${PART_PREFIX}${nonceOf(upload)}-`;
}

export function linkedPartKey(upload: MultipartUpload, number: number): string {
  return stemOf(upload) + number.toString(16).padStart(12, '0');
}

export class Uploads {
  /** The nonces of the uploads that this process has begun and not ended. */
  private readonly open = new Set<string>();

  constructor(
    private readonly objects: Objects,
    private readonly properties: Properties,
  ) {}

  begin(key: string, { storageClass, inherit }: PartSettings): MultipartUpload {
    const settings: PartSettings = { storageClass, inherit: this.properties.forParts(inherit) };
    const upload = { key, id: randomBytes(8).toString('hex') + JSON.stringify(settings) };
    if (Buffer.byteLength(newPartKey(upload)) > MAX_KEY_BYTES) {
      throw new StoreError('key-too-long', `the directory of ${key} leaves no room for the names of an upload's parts`);
    }
    this.open.add(nonceOf(upload));
    return upload;
  }

  async putPart(upload: MultipartUpload, number: number, body: Body, call?: Call): Promise<UploadedPart> {
    const { size, key } = describe(await this.write(upload, (part) => this.objects.insert(part, body, call)));
    return { number, size, tag: key };
  }

  /** Composing the source itself would delete it, and would fail if it changed before completion. */
  async copyPart(upload: MultipartUpload, number: number, source: ObjectRef, call?: Call): Promise<UploadedPart> {
    const { size, key } = describe(await this.write(upload, (part) => this.objects.rewrite(source, part, call)));
    return { number, size, tag: key };
  }

  /** Follow it with `abort`, for the parts that were sent twice and for emulators, which delete no sources. */
  async complete(
    upload: MultipartUpload,
    parts: readonly UploadedPart[],
    target: Target,
    call?: Call,
  ): Promise<FileMetadata> {
    const stored = new Map((await this.stored(stemOf(upload), call)).map((part) => [part.name, part]));
    const obtain = async ({ key, sources }: Piece): Promise<FileMetadata> => {
      const found = stored.get(key);
      if (found) return found;
      if (!sources) throw new StoreError('no-upload', `parts of the upload to ${upload.key} are gone`);
      const obtained = await fanOut(sources, call, obtain);
      return this.write(upload, (piece) => this.objects.compose(obtained, piece, call), key);
    };

    let pieces: Piece[] = parts.map(({ tag, number }) => ({ key: tag || linkedPartKey(upload, number) }));
    while (pieces.length > MAX_COMPOSE_SOURCES) pieces = inGroups(pieces).map((group) => joined(upload, group));
    try {
      if (!stored.has(joined(upload, pieces).key)) {
        const sources = await fanOut(pieces, call, obtain);
        const { storageClass } = target.resource;
        const hasClass = storageClass === undefined || sources.every((source) => classOf(source) === storageClass);
        if (hasClass) return await this.objects.compose(sources, target, call);
        for (const source of sources) stored.set(source.name, source);
      }
      // A composition has the class of its sources, and only a rewrite changes that.
      return await this.objects.rewrite(describe(await obtain(joined(upload, pieces))), target, call);
    } catch (error) {
      if (!isStoreError(error, 'not-found', 'source-changed')) throw error;
      // An earlier attempt may have consumed them since they were listed. The next one finds out.
      throw new StoreError('unavailable', `parts of the upload to ${upload.key} vanished`, { cause: error });
    }
  }

  async abort(upload: MultipartUpload, call?: Call): Promise<void> {
    this.open.delete(nonceOf(upload));
    await this.remove(await this.stored(stemOf(upload), call), call);
  }

  /** Whether the key is a part, and not of an upload that is open here. */
  isStray(key: string): boolean {
    const nonce = PART_NAME.exec(key)?.[1];
    return nonce !== undefined && !this.open.has(nonce);
  }

  async straysIn(directory: string, call?: Call): Promise<FileMetadata[]> {
    return (await this.stored(directory + PART_PREFIX, call)).filter(({ name = '' }) => this.isStray(name));
  }

  async remove(parts: FileMetadata[], call?: Call): Promise<void> {
    const deletions = parts.map(({ name = '' }) => ({ key: name }));
    const [failure] = (await this.objects.delete(deletions, call)).values();
    if (failure) throw failure;
  }

  private write(upload: MultipartUpload, send: (part: Target) => Promise<FileMetadata>, key = newPartKey(upload)) {
    const { storageClass, inherit } = settingsOf(upload);
    const plain = { contentType: DEFAULT_CONTENT_TYPE, storageClass };
    return this.properties.write(plain, { inherit }, (resource) => send({ key, resource }));
  }

  private async stored(prefix: string, call?: Call): Promise<FileMetadata[]> {
    const found: FileMetadata[] = [];
    const fetch = (pageToken?: string) => this.objects.listLevel({ prefix, pageToken }, false, call);
    for await (const { items = [] } of pagesOf(fetch)) {
      found.push(...items.filter(({ name = '' }) => isPartKey(name)));
    }
    return found;
  }
}

/** No name is used twice, so an attempt that timed out and lands late cannot replace a newer one. */
function newPartKey(upload: MultipartUpload): string {
  return stemOf(upload) + randomBytes(6).toString('hex');
}

/** Named after its sources, so that a completion that is tried again finds the pieces that have replaced them. */
function joined(upload: MultipartUpload, sources: Piece[]): Piece {
  const digest = createHash('sha256').update(sources.map(({ key }) => key).join('\n'));
  return { key: stemOf(upload) + digest.digest('hex').slice(0, 12), sources };
}

function inGroups<T>(items: T[]): T[][] {
  return Array.from({ length: Math.ceil(items.length / MAX_COMPOSE_SOURCES) }, (_, index) =>
    items.slice(index * MAX_COMPOSE_SOURCES, (index + 1) * MAX_COMPOSE_SOURCES),
  );
}
