// Azure Blob Storage. A version is an ETag, which changes with the details too.
import type {
  Body,
  ByteRange,
  Call,
  Capabilities,
  CopyOptions,
  Deletion,
  DescribedObject,
  Driver,
  KeptVersion,
  LinkRequest,
  ListPage,
  ListRequest,
  MultipartUpload,
  ObjectDetails,
  ObjectInfo,
  ObjectRef,
  Sink,
  UploadChoices,
  UploadedPart,
  VersionRequest,
  WriteOptions,
} from '../../store/driver.js';
import { inheritedFrom, sizeOf } from '../../store/driver.js';
import { ifFound, notFound, sourceChanged, StoreError } from '../../store/errors.js';
import { encodeKey } from '../../store/links.js';
import { hasEntries } from '../../store/listing.js';
import type { Log } from '../../support/log.js';
import { MiB } from '../../support/units.js';
import { listContainers, listVersions } from './account.js';
import { Blobs } from './blobs.js';
import { linkedBlockId, MAX_BLOCKS } from './blocks.js';
import type { AzureSettings } from './carrier.js';
import type { Container } from './container.js';
import { Copier } from './copier.js';
import { Deleter } from './deletion.js';
import { sign } from './links.js';
import { listPage } from './listing.js';
import { asKey, isFolderBlob, Markers } from './markers.js';
import { isAddressable, validateDetails, validateKey } from './names.js';

const MAX_BLOCK_SIZE = 4000 * MiB;

function refuseAcl({ acl = 'private' }: UploadChoices = {}): void {
  if (acl !== 'private')
    throw new StoreError('unsupported', 'Azure has no ACL for a blob: its container decides who may read it');
}

export class AzureDriver implements Driver {
  readonly capabilities: Capabilities;
  private readonly blobs: Blobs;
  private readonly copier: Copier;
  private readonly markers: Markers;
  private readonly deleter: Deleter;

  constructor(
    private readonly container: Container,
    private readonly settings: AzureSettings,
    /** Undefined if the account's namespace type could not be determined. */
    private readonly isHierarchical: boolean | undefined,
    log: Log,
  ) {
    this.blobs = new Blobs(container, settings, log);
    this.copier = new Copier(container, this.blobs, settings, log);
    this.markers = new Markers(this.blobs, isHierarchical);
    this.deleter = new Deleter(container, this.blobs, this.markers, log);
    this.capabilities = {
      writable: true,
      sortedListing: true,
      slashSortsFirst: isHierarchical !== false,
      startAfter: false,
      realDirectories: isHierarchical === true,
      rootMarker: false,
      conditions: { put: true, completeUpload: true, copyTarget: true, copySource: true, delete: true },
      verifiesUploads: settings.checksums,
      maxObjectSize: MAX_BLOCKS * MAX_BLOCK_SIZE,
      maxCopySize: MAX_BLOCKS * MAX_BLOCK_SIZE,
      maxDeleteBatch: 256,
      multipart: {
        // Any size would do, but small blocks are slow to read.
        minPartSize: MiB,
        maxPartSize: MAX_BLOCK_SIZE,
        maxParts: MAX_BLOCKS,
        equalParts: false,
        partCopy: 'range',
        detailsAtCompletion: true,
      },
    };
  }

  validate(key: string, details?: ObjectDetails): void {
    validateKey(key, this.isHierarchical === true);
    if (details) validateDetails(details);
  }

  async head(key: string, call?: Call): Promise<DescribedObject> {
    if (key.endsWith('/')) {
      const [marker] = await this.markers.stored(key, call);
      if (marker) return asKey(marker);
    } else if (isAddressable(key)) {
      const blob = await this.blobs.head(key, call);
      if (!isFolderBlob(blob)) return this.blobs.identify(blob, call);
    }
    throw notFound(key);
  }

  list(request: ListRequest, call?: Call): Promise<ListPage> {
    return listPage(this.container, this.markers, request, call);
  }

  read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    return this.blobs.read(object, range, sink, call);
  }

  async put(key: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    this.validate(key, options.details);
    refuseAcl(options.choices);
    if (key.endsWith('/') && sizeOf(body) === 0) return this.markers.put(key, options, call);
    return this.markers.unlessDirectory(key, this.blobs.put(key, body, options, call), call);
  }

  async copy(source: ObjectRef, key: string, options: CopyOptions, call?: Call): Promise<ObjectInfo> {
    this.validate(key, options.details);
    if (source.size > 0 || !(source.key.endsWith('/') || key.endsWith('/'))) {
      return this.markers.unlessDirectory(key, this.copier.copy(source, key, options, call), call);
    }
    // A hierarchical-namespace directory cannot be copied, and a marker has no content, so write its details instead.
    const current = await ifFound(this.head(source.key, call));
    if (current?.version !== source.version) throw sourceChanged(source);
    const expect = key === source.key && options.expect === undefined ? source.version : options.expect;
    const { inherit } = inheritedFrom(current, { newBytes: false });
    return this.put(key, [], { ...options, expect, inherit, details: options.details ?? current.details }, call);
  }

  delete(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    return this.deleter.delete(deletions, call);
  }

  beginUpload(key: string, options: WriteOptions): Promise<MultipartUpload> {
    return new Promise((resolve) => {
      this.validate(key, options.details);
      refuseAcl(options.choices);
      resolve(this.blobs.begin(key, options));
    });
  }

  async putPart(upload: MultipartUpload, number: number, body: Body, call?: Call): Promise<UploadedPart> {
    return { number, size: sizeOf(body), tag: await this.blobs.stage(upload, body, call) };
  }

  async copyPart(
    upload: MultipartUpload,
    number: number,
    source: ObjectRef,
    range: ByteRange,
    call?: Call,
  ): Promise<UploadedPart> {
    return { number, size: range.length, tag: await this.blobs.stageFrom(upload, source, range, call) };
  }

  async completeUpload(
    upload: MultipartUpload,
    parts: readonly UploadedPart[],
    options: WriteOptions,
    call?: Call,
  ): Promise<ObjectInfo> {
    this.validate(upload.key, options.details);
    const ids = parts.map(({ tag, number }) => tag || linkedBlockId(upload, number));
    const size = parts.reduce((sum, part) => sum + part.size, 0);
    return this.markers.unlessDirectory(upload.key, this.blobs.commit(upload, ids, size, options, call), call);
  }

  /** Only a commit could discard staged blocks, and it would change the blob. They expire after a week. */
  abortUpload(): Promise<void> {
    return Promise.resolve();
  }

  close(): void {
    this.container.close();
  }

  publicUrl = (key: string) => `${this.container.url}/${encodeKey(key)}`;
  listVersions = (request: VersionRequest, call?: Call) => listVersions(this.container, request, call);
  listBuckets = (call?: Call) => listContainers(this.container, call);
  sdkClient = () => this.container.plainClient();

  async sign(key: string, link: LinkRequest, call?: Call) {
    refuseAcl(link.write?.choices);
    return sign(this.container, key, link, this.settings, call);
  }

  async deleteVersion({ key, version, versionId, current }: KeptVersion, call?: Call): Promise<void> {
    // The service deletes no version while it is the current one.
    if (current) for (const error of (await this.delete([{ key, version }], call)).values()) throw error;
    if (versionId === '') return;
    const blob = this.container.blob(key).withVersion(versionId);
    await this.container.send(key, call, () => blob.delete({ abortSignal: call?.signal }));
  }

  async createBucket(call?: Call): Promise<void> {
    await this.container.send('', call, () => this.container.client.create({ abortSignal: call?.signal }));
  }

  async deleteBucket(call?: Call): Promise<void> {
    // Unlike S3 and GCS, Azure would delete a container that is not empty.
    if (await hasEntries(this, '', call)) throw new StoreError('invalid', 'the container is not empty');
    await this.container.send('', call, () => this.container.client.delete({ abortSignal: call?.signal }));
  }
}
