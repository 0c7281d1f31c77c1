// Google Cloud Storage. A version is a generation, which a change of details leaves as it is.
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
  UploadedPart,
  VersionRequest,
  WriteOptions,
} from '../../store/driver.js';
import { ifFound, isStoreError, sourceChanged, StoreError } from '../../store/errors.js';
import { encodeKey } from '../../store/links.js';
import type { Log } from '../../support/log.js';
import { GiB, MiB } from '../../support/units.js';
import { FAN_OUT } from '../exchange.js';
import type { Encryption } from '../settings.js';
import { createBucket, deleteBucket, listBuckets, listVersions, sign } from './bucket.js';
import type { GcsClient } from './client.js';
import { listPage } from './listing.js';
import { Objects, type Target } from './objects.js';
import { describe, resourceFor, validateDetails, validateKey } from './resources.js';
import { isPartKey, Uploads } from './uploads.js';

const MAX_OBJECT_SIZE = 5 * 1024 * GiB;
export const STORAGE_CLASSES = ['STANDARD', 'NEARLINE', 'COLDLINE', 'ARCHIVE'];

export interface GcsSettings extends Encryption {
  storageClass?: string;
}

function capabilitiesAt(endpoint: string): Capabilities {
  // Emulators take the other conditions and ignore them.
  const isGoogle = new URL(endpoint).hostname.endsWith('.googleapis.com');
  return {
    writable: true,
    sortedListing: true,
    startAfter: true,
    realDirectories: false,
    rootMarker: false,
    conditions: { put: true, copySource: true, completeUpload: isGoogle, copyTarget: isGoogle, delete: isGoogle },
    maxObjectSize: MAX_OBJECT_SIZE,
    maxCopySize: MAX_OBJECT_SIZE,
    maxDeleteBatch: FAN_OUT,
    multipart: {
      // Any size would do, but each part costs a write and a delete.
      minPartSize: MiB,
      maxPartSize: MAX_OBJECT_SIZE,
      maxParts: 10_000,
      equalParts: false,
      partCopy: 'whole',
      detailsAtCompletion: true,
    },
  };
}

export class GcsDriver implements Driver {
  readonly capabilities: Capabilities;
  private readonly objects: Objects;
  private readonly uploads: Uploads;

  constructor(
    private readonly client: GcsClient,
    private readonly settings: GcsSettings,
    log: Log,
  ) {
    this.capabilities = capabilitiesAt(client.endpoint);
    this.objects = new Objects(client, settings);
    // Parts are short-lived, and a colder class would bill each for a minimum of a month or more.
    this.uploads = new Uploads(this.objects, settings.storageClass && 'STANDARD', log);
  }

  validate(key: string, details?: ObjectDetails): void {
    validateKey(key);
    if (isPartKey(key)) throw new StoreError('invalid', `the name ${key} is reserved for the parts of uploads`);
    if (details) validateDetails(details);
  }

  async head(key: string, call?: Call): Promise<DescribedObject> {
    if (isPartKey(key)) throw new StoreError('not-found', `${key} is part of an upload`);
    return describe(await this.objects.get(key, call));
  }

  list(request: ListRequest, call?: Call): Promise<ListPage> {
    return listPage(this.objects, request, call);
  }

  read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    return this.objects.download(object, range, sink, call);
  }

  async put(key: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    return describe(await this.objects.insert(this.target(key, options), body, call));
  }

  async copy(source: ObjectRef, key: string, options: CopyOptions, call?: Call): Promise<ObjectInfo> {
    this.validate(key, options.details);
    const storageClass = this.classFor(options);
    let { details } = options;
    // Naming a class stops a copy from inheriting its source's details.
    if (key === source.key || (storageClass && !details)) {
      const resource = await ifFound(this.objects.get(source.key, call));
      const current = resource && describe(resource);
      if (!resource || current?.version !== source.version) throw sourceChanged(source);
      details ??= current.details;
      const keepsClass = !storageClass || storageClass === (current.storageClass ?? 'STANDARD');
      const meetsExpectation = options.expect === undefined || options.expect === source.version;
      if (key === source.key && keepsClass && meetsExpectation) {
        return describe(await this.objects.patch(key, resource, details, call).catch(rereadOnRace));
      }
    }
    const target = details ? this.target(key, { ...options, details }) : { key, resource: {}, expect: options.expect };
    return describe(await this.objects.rewrite(source, target, call));
  }

  delete(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    return this.objects.delete(deletions, call);
  }

  beginUpload(key: string, options: WriteOptions): Promise<MultipartUpload> {
    return new Promise((resolve) => {
      this.validate(key, options.details);
      resolve(this.uploads.begin(key));
    });
  }

  putPart(upload: MultipartUpload, number: number, body: Body, call?: Call): Promise<UploadedPart> {
    return this.uploads.putPart(upload, number, body, call);
  }

  async copyPart(
    upload: MultipartUpload,
    number: number,
    source: ObjectRef,
    range: ByteRange,
    call?: Call,
  ): Promise<UploadedPart> {
    if (range.length !== source.size) throw new StoreError('unsupported', 'only a whole object can become a part');
    return this.uploads.copyPart(upload, number, source, call);
  }

  async completeUpload(
    upload: MultipartUpload,
    parts: readonly UploadedPart[],
    options: WriteOptions,
    call?: Call,
  ): Promise<ObjectInfo> {
    return describe(await this.uploads.complete(upload, parts, this.target(upload.key, options), call));
  }

  abortUpload(upload: MultipartUpload, call?: Call): Promise<void> {
    return this.uploads.abort(upload, call);
  }

  close(): void {
    this.client.close();
  }

  publicUrl = (key: string) => `${this.client.endpoint}/${this.client.bucketName}/${encodeKey(key)}`;
  sign = (key: string, link: LinkRequest) => sign(this.client, key, link, this.settings);
  listVersions = (request: VersionRequest, call?: Call) => listVersions(this.client, request, call);
  deleteVersion = (version: KeptVersion, call?: Call) => this.objects.deleteGeneration(version, call);
  listBuckets = (call?: Call) => listBuckets(this.client, call);
  createBucket = (call?: Call) => createBucket(this.client, call);
  deleteBucket = (call?: Call) => deleteBucket(this.client, call);
  sdkClient = () => this.client.plainBucket();

  private target(key: string, options: WriteOptions): Target {
    this.validate(key, options.details);
    const resource = { ...resourceFor(options.details), storageClass: this.classFor(options) };
    return { key, resource, expect: options.expect };
  }

  /** Ignores a storage class that GCS does not know, as on an object from another provider. */
  private classFor({ storageClass }: CopyOptions): string | undefined {
    return this.settings.storageClass ?? STORAGE_CLASSES.find((known) => known === storageClass);
  }
}

/** The next attempt reads the object again, and so learns whether its bytes changed or only its details. */
function rereadOnRace(error: unknown): never {
  if (!isStoreError(error, 'precondition', 'not-found')) throw error;
  throw new StoreError('unavailable', 'the object changed while its details were being set', { cause: error });
}
