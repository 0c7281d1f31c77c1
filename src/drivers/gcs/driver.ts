// Google Cloud Storage. A version is a generation, which a change of details leaves as it is.
import type { FileMetadata } from '@google-cloud/storage';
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
import { isStoreError, StoreError } from '../../store/errors.js';
import { isDirectoryKey } from '../../store/keys.js';
import { encodeKey } from '../../store/links.js';
import { withRetry } from '../../store/wrappers/retry.js';
import type { Log } from '../../support/log.js';
import { GiB, MiB } from '../../support/units.js';
import { FAN_OUT } from '../exchange.js';
import { createBucket, deleteBucket, listBuckets, listVersions } from './bucket.js';
import type { GcsClient } from './client.js';
import { Directories, VIRTUAL } from './directories.js';
import { Folders } from './folders.js';
import { sign } from './links.js';
import { Listing } from './listing.js';
import { Objects, type ObjectSettings, type RewriteSource, type Target } from './objects.js';
import { ARCHIVE, Properties, STORAGE_CLASSES } from './properties.js';
import { classOf, describe, resourceFor, validateDetails, validateKey } from './resources.js';
import { isPartKey, stemOf, Uploads } from './uploads.js';

const MAX_OBJECT_SIZE = 5 * 1024 * GiB;
/** The caller's write has landed and waits for this. */
const CLEAN_UP = { timeout: 20_000, maxAttempts: 5 };

export interface GcsSettings extends ObjectSettings {
  storageClass?: string;
}

function capabilitiesAt(endpoint: string, { sendsChecksums }: GcsSettings): Capabilities {
  // Emulators take the other conditions and ignore them.
  const isGoogle = new URL(endpoint).hostname.endsWith('.googleapis.com');
  return {
    writable: true,
    sortedListing: true,
    startAfter: true,
    realDirectories: false,
    rootMarker: false,
    addsMarkers: true,
    verifiesUploads: sendsChecksums,
    conditions: { put: true, copySource: isGoogle, completeUpload: isGoogle, copyTarget: isGoogle, delete: isGoogle },
    maxObjectSize: MAX_OBJECT_SIZE,
    maxCopySize: MAX_OBJECT_SIZE,
    maxDeleteBatch: FAN_OUT,
    multipart: {
      // Any size would do, but each part costs a write.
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
  readonly identity: string;
  private readonly objects: Objects;
  private readonly uploads: Uploads;
  private readonly directories: Directories;
  private readonly listing: Listing;
  private readonly properties: Properties;

  constructor(
    private readonly client: GcsClient,
    private readonly settings: GcsSettings,
    private readonly log: Log,
  ) {
    const folders = new Folders(client, log);
    this.capabilities = {
      ...capabilitiesAt(client.endpoint, settings),
      // A recursive listing leaves out the empty folders of a hierarchical bucket.
      get flatListing() {
        return folders.areReal === false;
      },
    };
    this.identity = `gs:${client.endpoint}/${client.bucketName}`;
    this.objects = new Objects(client, settings);
    this.properties = new Properties(this.identity, log);
    this.uploads = new Uploads(this.objects, this.properties);
    this.directories = new Directories(folders, this.uploads);
    this.listing = new Listing(this.objects, this.directories);
  }

  validate(key: string, details?: ObjectDetails): void {
    validateKey(key);
    if (isPartKey(key)) throw new StoreError('invalid', `the name ${key} is reserved for the parts of uploads`);
    if (details) validateDetails(details);
  }

  async head(key: string, call?: Call): Promise<DescribedObject> {
    if (isPartKey(key)) throw new StoreError('not-found', `${key} is part of an upload`);
    try {
      const resource = await this.objects.get(key, call);
      const object = describe(resource);
      return { ...object, currentVersionId: object.version, properties: this.properties.of(key, resource) };
    } catch (error) {
      const marker =
        isStoreError(error, 'not-found') && isDirectoryKey(key) && (await this.directories.find(key, call));
      if (!marker) throw error;
      return marker;
    }
  }

  list(request: ListRequest, call?: Call): Promise<ListPage> {
    return this.listing.page(request, call);
  }

  read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    return this.objects.download(object, range, sink, call);
  }

  put(key: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    return this.write(key, options, (target) => this.objects.insert(target, body, call));
  }

  async copy(source: ObjectRef, key: string, options: CopyOptions, call?: Call): Promise<ObjectInfo> {
    this.validate(key, options.details);
    const { details, inherit, expect, withoutAcl } = options;
    if (source.version === VIRTUAL) {
      return this.put(key, [], { ...options, details: details ?? { headers: {}, metadata: {} } }, call);
    }
    const rewrite = (from: RewriteSource, known: WriteOptions) =>
      this.write(key, known, (target) => this.objects.rewrite(from, target, call));
    if (key !== source.key && details && this.properties.isOurs(inherit)) {
      return rewrite(source, { ...options, details });
    }

    const current = (key !== source.key && this.listing.recall(source)) || (await this.objects.getSource(source, call));
    // Only a caller that asks for another class moves the bytes. The class in the store's options is for new objects.
    const storageClass = (inherit ? undefined : wishedClass(options)) ?? classOf(current);
    const properties = this.properties.of(source.key, { ...current, storageClass });
    const known = {
      expect,
      withoutAcl,
      details: details ?? describe(current).details,
      inherit: { properties, newBytes: false },
    };
    const keepsClass = storageClass === classOf(current);
    if (key === source.key && keepsClass && (expect === undefined || expect === source.version)) {
      const wanted = this.properties.applied(resourceFor(known.details), known.inherit);
      return describe(await this.objects.patch(key, current, wanted, call).catch(rereadOnRace));
    }
    const { metageneration } = current;
    return rewrite({ ...source, metageneration }, known).catch(async (error: unknown) => {
      if (!isStoreError(error, 'precondition')) throw error;
      if ((await this.objects.getSource(source, call)).metageneration === metageneration) throw error;
      return rereadOnRace(error);
    });
  }

  async delete(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    const stored = deletions.filter(({ version }) => version !== VIRTUAL);
    const failures = await this.objects.delete(stored, call);
    const markers = deletions.filter(({ key }) => isDirectoryKey(key) && !failures.has(key));
    return new Map([...failures, ...(await this.directories.removeAll(markers, call))]);
  }

  beginUpload(key: string, options: WriteOptions): Promise<MultipartUpload> {
    return new Promise((resolve) => {
      this.validate(key, options.details);
      const { storageClass } = this.withClass(this.properties.applied({}, options.inherit), options);
      resolve(this.uploads.begin(key, { storageClass, inherit: options.inherit }));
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
    const object = await this.write(upload.key, options, (target) =>
      this.uploads.complete(upload, parts, target, call),
    );
    // The object is written, so a failure to delete what is left does not fail the upload, and no caller would retry it.
    await withRetry(this, { ...CLEAN_UP, log: this.log })
      .abortUpload(upload, call)
      .catch((error: unknown) => {
        this.log.warn(`could not delete the parts ${stemOf(upload)}*: ${(error as Error).message}`);
      });
    return object;
  }

  abortUpload(upload: MultipartUpload, call?: Call): Promise<void> {
    return this.uploads.abort(upload, call);
  }

  close(): void {
    this.client.close();
  }

  publicUrl = (key: string) => `${this.client.endpoint}/${this.client.bucketName}/${encodeKey(key)}`;
  sign = async (key: string, link: LinkRequest) => ({
    ...(await sign(this.client, key, link, this.settings)),
    // Emulators ignore the XML API's condition, as they do that of a composition.
    ...(link.write && { enforcesCondition: this.capabilities.conditions.completeUpload }),
  });
  listVersions = (request: VersionRequest, call?: Call) => listVersions(this.client, request, call);
  deleteVersion = (version: KeptVersion, call?: Call) => this.objects.deleteGeneration(version, call);
  listBuckets = (call?: Call) => listBuckets(this.client, call);
  createBucket = (call?: Call) => createBucket(this.client, call);
  deleteBucket = (call?: Call) => deleteBucket(this.client, call);
  sdkClient = () => this.client.plainBucket();

  private async write(key: string, options: WriteOptions, send: (target: Target) => Promise<FileMetadata>) {
    this.validate(key, options.details);
    const expect = options.expect === VIRTUAL ? null : options.expect;
    const acl = options.choices?.acl;
    const written = await this.properties.write(resourceFor(options.details), options, (resource) => {
      const target = { key, resource: this.withClass(resource, options), expect };
      return send({ ...target, acl }).catch((error: unknown) => {
        // Such a bucket has no ACLs, so an object is already as private as it can be made.
        if (acl === 'private' && isStoreError(error) && /uniform bucket-level/i.test(error.message))
          return send(target);
        throw error;
      });
    });
    return describe(written);
  }

  /** A chosen class comes first, then the store's own, then the inherited one. A wish counts where nothing is inherited. */
  private withClass(resource: FileMetadata, options: WriteOptions): FileMetadata {
    const wish = this.properties.isOurs(options.inherit) ? undefined : wishedClass(options);
    return {
      ...resource,
      storageClass: options.choices?.storageClass ?? this.settings.storageClass ?? resource.storageClass ?? wish,
    };
  }
}

/** Ignores a class that GCS does not know, as on an object from another provider. */
function wishedClass({ storageClass, inherit }: CopyOptions): string | undefined {
  return storageClass === ARCHIVE && inherit?.newBytes
    ? undefined
    : STORAGE_CLASSES.find((known) => known === storageClass);
}

/** The next attempt reads the object again, and so learns whether its bytes changed or only its details. */
function rereadOnRace(error: unknown): never {
  if (!isStoreError(error, 'precondition', 'not-found')) throw error;
  throw new StoreError('unavailable', 'the object changed while its details were being set', { cause: error });
}
