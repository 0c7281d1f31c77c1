// store/ owns the Driver contract (this file), its errors, key helpers, stored formats and the generic wrappers, which
// turn one driver into another. It may import only config/ and support/. A driver offers only these primitives: retry,
// multipart loops, read-ahead and rename are written once, above it.
import type { Checksum } from './checksum.js';
import type { StoreError } from './errors.js';
import type { Guard } from './guard.js';

export interface Call {
  signal?: AbortSignal;
  /** Called whenever bytes move, so that a deadline can tell a slow transfer from a stalled one. */
  onProgress?: () => void;
  /** The caller will write or delete based on the answer, so it must not come from a backup or a cached listing. */
  authoritative?: boolean;
  /** Asks a `read` for the checksum of the whole object. It is called if the store's reply has one. */
  onChecksum?: (checksum: Checksum) => void;
}

export interface ObjectHeaders {
  contentType?: string;
  contentEncoding?: string;
  contentLanguage?: string;
  contentDisposition?: string;
  cacheControl?: string;
  expires?: string;
}

/** What a writer sets beside the bytes. Metadata names are in lower case, without the provider's prefix. */
export interface ObjectDetails {
  headers: ObjectHeaders;
  metadata: Record<string, string>;
}

/**
 * What only the provider knows how to set on an object: its encryption key, tags, ACL and the like. It is plain data,
 * holds no secret, and means something only to the driver that made it.
 */
export interface ObjectProperties {
  /** Names the endpoint and the bucket. A driver ignores the properties of another. */
  store: string;
  /** The object's whole key in that bucket. */
  key: string;
  values: Record<string, string>;
}

/** A write that continues an object, as an edit, a chmod or a rename does. */
export interface Inheritance {
  properties: ObjectProperties;
  /** What describes the old bytes, such as an archive class, must then be left behind. */
  newBytes: boolean;
}

/** One version of one object. */
export interface ObjectRef {
  key: string;
  /** Opaque, and the same from every call. It changes when the bytes do, and may when only the details do. */
  version: string;
  size: number;
  /** From `listVersions`. With it, `read` reaches a version that is no longer the current one. */
  versionId?: string;
}

export interface ObjectInfo extends ObjectRef {
  /** Milliseconds since the epoch. It changes with the details too. A write that is not told it uses our clock. */
  modified: number;
  /** Where the store has one: equal values mean equal bytes. Unequal values prove nothing. */
  contentId?: string;
  /** Left out for the store's standard class. */
  storageClass?: string;
  /** Listings have these only on stores that send them. */
  details?: ObjectDetails;
  /** Only `head` is sure to give these, on the stores that have them. */
  properties?: ObjectProperties;
  /** Of all the stored bytes, where the store has one. */
  checksum?: Checksum;
  /** From `head`: the `versionId` that `listVersions` has for it. It is kept apart, so that a read is not sent to it. */
  currentVersionId?: string;
}

export interface DescribedObject extends ObjectInfo {
  details: ObjectDetails;
}

export interface ListRequest {
  prefix: string;
  /** Lists every key below the prefix, where the default folds them at the next `/` into `prefixes`. */
  recursive?: boolean;
  cursor?: string;
  /** Only keys after this one. Needs `capabilities.startAfter`. */
  startAfter?: string;
  /** At most this many entries. The default is the store's largest page. */
  limit?: number;
}

/** A page may be empty and still have a cursor: a listing ends only where the cursor is absent. */
export interface ListPage {
  /** A directory's own marker, whose key equals the prefix, is among these. */
  objects: ObjectInfo[];
  /** Whole prefixes, each ending in `/`. */
  prefixes: string[];
  cursor?: string;
  /** The page came from a backup or a cached listing and may omit keys. Never set for an authoritative call. */
  partial?: boolean;
}

/** A range of at least one byte that lies within the object. */
export interface ByteRange {
  offset: number;
  length: number;
}

/** Takes the bytes of a read, in order. A chunk is valid only until the function returns. */
export type Sink = (chunk: Uint8Array) => void;

/** The bytes of an upload. The driver must not touch the buffers after the call resolves or rejects. */
export type Body = readonly Uint8Array[];

/** What a key must hold for a write to go ahead: this version, or nothing (`null`). Undefined accepts anything. */
export type Expectation = string | null | undefined;

/** The canned ACLs that both S3 and GCS have. */
export const ACLS = [
  'private',
  'public-read',
  'authenticated-read',
  'bucket-owner-read',
  'bucket-owner-full-control',
] as const;
export type Acl = (typeof ACLS)[number];

/** What a caller chose for one upload. It outranks the store's options, and a store that refuses it fails the write. */
export interface UploadChoices {
  storageClass?: string;
  acl?: Acl;
  /** For a tiered store. A file that is hot already stays there. */
  tier?: 'hot' | 'cold';
  /** The name of the pool's member that is to take a new file. */
  member?: string;
  /** For a web server. */
  request?: { headers?: Record<string, string>; query?: Record<string, string> };
}

export interface WriteOptions {
  details: ObjectDetails;
  expect?: Expectation;
  choices?: UploadChoices;
  /** The upload's parts will be sent through links, with no checksums. */
  linkedParts?: boolean;
  /** The class to keep, if the store takes it on a write. One that is set in the store's options outranks it. */
  storageClass?: string;
  /** The driver carries these properties over. A `copy` without them finds out its source's. */
  inherit?: Inheritance;
  /** The copy is another object, as `cp` makes, and not its source under a new name. It gets the default ACL. */
  withoutAcl?: boolean;
  /** The bytes being replaced still exist, at this key or another, so the trash need not keep them. */
  preserved?: boolean;
  /**
   * The version that an upload's parts will be copied from. A composite starts the upload on the member that has it.
   */
  near?: string;
}

/** Without `details`, a copy takes those of its source. */
export type CopyOptions = Partial<WriteOptions>;

export interface Deletion {
  key: string;
  /** Deletes only this version, and fails with `precondition` if there is another. A missing key counts as deleted. */
  version?: string;
  /** Bypasses the trash, if the store has one. */
  permanent?: boolean;
  /** The bytes live on at another key, so a trash need not keep them. */
  preserved?: boolean;
  /**
   * Asked before a try that got no answer is repeated. That try may have worked, and someone may have stored the same
   * bytes again, under the same MD5 version. True fails the deletion with `precondition`.
   */
  isOutlivedBy?: (found: DescribedObject) => boolean;
}

/** Plain data, so that the journal can keep it and a later process can abort it. */
export interface MultipartUpload {
  key: string;
  id: string;
}

export interface UploadedPart {
  /** From 1, with no gaps. Sending a number again replaces that part. */
  number: number;
  size: number;
  /** Empty for a part that was sent through a link, which the driver then finds by its number. */
  tag: string;
}

export interface MultipartLimits {
  /** For every part but the last. */
  minPartSize: number;
  maxPartSize: number;
  maxParts: number;
  /** Every part but the last must be of one size, and the last no larger. */
  equalParts: boolean;
  /** What `copyPart` can take from a stored object. It may still answer `unsupported`. */
  partCopy: 'range' | 'whole' | 'none';
  /** Whether the details given to `completeUpload` count. If not, those given to `beginUpload` do. */
  detailsAtCompletion: boolean;
}

/** The conditions that the store itself is known to enforce. `withConditions` checks the others before each call. */
export interface EnforcedConditions {
  put: boolean;
  completeUpload: boolean;
  copyTarget: boolean;
  copySource: boolean;
  delete: boolean;
}

export interface Capabilities {
  writable: boolean;
  /** Though not `writable`, it takes a `put` of a whole file that has `choices.request`, as a web server may. */
  takesPut?: boolean;
  /** Listings are in some lexicographic order, so that keys with a common start are adjacent. */
  sortedListing: boolean;
  /** `/` may sort before every other character, as on Azure's hierarchical accounts. */
  slashSortsFirst?: boolean;
  /** `startAfter` works, and the order is that of UTF-8 bytes. */
  startAfter: boolean;
  /** Directories exist by themselves, as on a disk: each one lists a marker, which outlives its last entry. */
  realDirectories: boolean;
  /** False if a recursive listing may fail, or wait, where a delimited one would not. A mount then does not prefer it. */
  flatListing?: boolean;
  /** The empty key names the root's own marker, as it does under a prefix. */
  rootMarker: boolean;
  /** The store writes markers of its own accord, so a directory may have one that no listing has shown yet. */
  addsMarkers?: boolean;
  /** The store keeps no metadata on a marker, so no directory can be marked as having entries with attributes. */
  bareMarkers?: boolean;
  conditions: EnforcedConditions;
  /** A put that expects no object is enforced, even if `conditions.put` is false. A driver sets it once it has seen that. */
  enforcesCreate?: boolean;
  /** Each upload carries a checksum, which the store verifies. A driver withdraws it if its store refuses them. */
  verifiesUploads?: boolean;
  maxObjectSize: number;
  /** The largest object that `copy` takes. */
  maxCopySize: number;
  /** The most keys that `delete` takes at once. */
  maxDeleteBatch: number;
  multipart: MultipartLimits;
}

export interface LinkRequest {
  method: 'GET' | 'PUT';
  /** How long the link lasts. */
  seconds: number;
  /** What a download is served as, or what an upload must be sent as. */
  contentType?: string;
  /** For a download. */
  contentDisposition?: string;
  /** For a download of a version that `listVersions` gave. */
  versionId?: string;
  /** What an upload is to store, and on what condition. */
  write?: LinkedWrite;
}

export interface LinkedWrite extends Pick<WriteOptions, 'details' | 'expect' | 'choices'> {
  /** The exact length of the body. */
  size?: number;
  /** The link sends one part of an upload that was begun with `linkedParts`. */
  part?: { id: string; number: number };
  /** Refuses, as `unsupported`, a link whose upload would get around the trash or a limit. */
  keepsPolicy?: boolean;
}

export interface SignedLink {
  url: string;
  /** What a request to the link must carry. */
  headers: Record<string, string>;
  /** A driver that honours `write` says here whether its store is known to enforce `expect`. */
  enforcesCondition?: boolean;
  /** The pool's member that the link leads to. */
  member?: string;
}

export interface KeptVersion extends ObjectInfo {
  versionId: string;
  current: boolean;
  /** It records a deletion, and has no bytes. */
  deleteMarker?: boolean;
}

export type VersionRequest = Pick<ListRequest, 'prefix' | 'cursor'>;

export interface VersionPage {
  versions: KeptVersion[];
  cursor?: string;
}

/** What only some stores have. A mount works without it. */
export interface DriverExtras {
  /** Lets a caller check the store's rules, limits and rename leases ahead of a request. @internal */
  guard?: Guard;

  /** The object's plain address, which holds no secret. It makes no request. */
  publicUrl?: (key: string) => string;
  sign?: (key: string, link: LinkRequest, call?: Call) => Promise<SignedLink>;

  /** Every version of every key that starts with the prefix. */
  listVersions?: (request: VersionRequest, call?: Call) => Promise<VersionPage>;
  /** Deletes the version permanently, whether or not it is the current one. */
  deleteVersion?: (version: KeptVersion, call?: Call) => Promise<void>;

  /** The names of all the account's buckets. */
  listBuckets?: (call?: Call) => Promise<string[]>;
  /** These two act on the bucket that the driver addresses. One that is not empty is never deleted. */
  createBucket?: (call?: Call) => Promise<void>;
  deleteBucket?: (call?: Call) => Promise<void>;

  /** A client of the provider's SDK, with the store's address and credentials. */
  sdkClient?: () => unknown;
}

/** Every failure is a `StoreError`. A key that ends in `/` is a directory's marker. */
export interface Driver extends DriverExtras {
  readonly capabilities: Capabilities;

  /** Throws at once, with no request, if the store could not hold this key or these details. */
  validate(key: string, details?: ObjectDetails): void;

  head(key: string, call?: Call): Promise<DescribedObject>;
  list(request: ListRequest, call?: Call): Promise<ListPage>;

  /**
   * Gives the sink exactly the stored bytes of that range and version, none of them before the reply's status, range
   * and version are checked. Fails with `precondition` or `not-found` if the version is gone.
   */
  read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void>;

  put(key: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo>;

  /** Returns once the copy is whole. A copy onto the source's own key changes its details. */
  copy(source: ObjectRef, key: string, options: CopyOptions, call?: Call): Promise<ObjectInfo>;

  /** Returns the keys that were not deleted, each with its reason. Throws if the call as a whole failed. */
  delete(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>>;

  beginUpload(key: string, options: WriteOptions, call?: Call): Promise<MultipartUpload>;
  putPart(upload: MultipartUpload, number: number, body: Body, call?: Call): Promise<UploadedPart>;
  copyPart(
    upload: MultipartUpload,
    number: number,
    source: ObjectRef,
    range: ByteRange,
    call?: Call,
  ): Promise<UploadedPart>;
  /** `options.expect` is checked here, not when the upload begins. */
  completeUpload(
    upload: MultipartUpload,
    parts: readonly UploadedPart[],
    options: WriteOptions,
    call?: Call,
  ): Promise<ObjectInfo>;
  /** Succeeds if the upload is already gone. */
  abortUpload(upload: MultipartUpload, call?: Call): Promise<void>;

  /** Closes connections. */
  close(): void;
}

/** The options of a write that continues `origin`, which should come from a recent `head`. */
export function inheritedFrom(
  origin: ObjectInfo | undefined,
  { newBytes }: { newBytes: boolean },
): Pick<WriteOptions, 'storageClass' | 'inherit'> {
  const { storageClass, properties } = origin ?? {};
  return { storageClass, inherit: properties && { properties, newBytes } };
}

export function sizeOf(chunks: Body): number {
  return chunks.reduce((size, chunk) => size + chunk.length, 0);
}
