// The option and result types of `ObjectStore`.
import type { Readable } from 'node:stream';
import type { DetailEdits, ObjectStat } from '../objects/details.js';
import type { Acl, ObjectHeaders } from '../store/driver.js';
import type { ObjectStore } from './object-store.js';

/** Milliseconds, or a time such as `'15m'`. */
export type Duration = number | string;

export interface CallOptions {
  signal?: AbortSignal;
}

export interface WriteOptions extends CallOptions, ObjectHeaders {
  metadata?: Record<string, string>;
  /** Write only if the object's current `version` is this one. */
  ifMatch?: string;
  /** Write only if the key does not exist. */
  noClobber?: boolean;
}

/** A stream may be Node's or the web's. A string is the file's text: `putFile` takes a path. */
export type Data = string | ArrayBufferLike | ArrayBufferView | Blob | AsyncIterable<Uint8Array | string>;

/** Gives the bytes to store in place of those that were given. */
export type Transform = (bytes: Readable, file: { key: string }) => Data | Promise<Data>;

/** Where a file is stored, and who may read it. */
export interface StorageOptions {
  /** The provider's own name, such as `STANDARD_IA`, `NEARLINE` or `Cool`. */
  storageClass?: string;
  acl?: Acl;
  /** On a store with `public` directories the key must agree with it. On any other it chooses the ACL. */
  visibility?: 'public' | 'private';
  tier?: 'hot' | 'cold';
  /** A sweep leaves the file on the hot tier for at least this long. */
  hotFor?: Duration;
  /** The member of a pool that is to take a new file. */
  member?: string;
}

export interface PutOptions extends WriteOptions, StorageOptions {
  transform?: Transform;
  /** Changes the last name in the key. `true` stands for the `normalizeName` that this package exports. */
  normalizeName?: boolean | ((name: string) => string);
  /** Called with the bytes taken so far, and last with the stored size. */
  onProgress?: (progress: { bytes: number }) => void;
  /** For an `http://` or `https://` store, as is `query`. */
  headers?: Record<string, string>;
  query?: Record<string, string>;
}

export interface UploadOptions extends PutOptions {
  /** The folder that the file goes in. */
  prefix?: string;
  /** It must be safe. Without it, the file gets a random name with the extension of its type. */
  name?: string;
}

/** An item with no key is an `upload`. */
export type PutItem = UploadOptions & { key?: string } & (
    { data: Data; path?: undefined } | { path: string | URL; data?: undefined }
  );

export interface PutManyOptions extends UploadOptions {
  /** How many files at once. The default is 16. */
  parallel?: number;
}

export type PutResult = { ok: true; key: string; stat: ObjectStat } | { ok: false; key?: string; error: Error };

export interface StatOptions extends CallOptions {
  versionId?: string;
}

export interface ReadOptions extends StatOptions {
  /** The first byte. A negative one counts back from the end. */
  start?: number;
  /** The last byte, as in `fs.createReadStream`. */
  end?: number;
  /** Read only if the object's `version` is this one. */
  ifMatch?: string;
}

export interface CopyOptions extends WriteOptions {
  /** The store that the destination is in, if it is another. */
  toStore?: ObjectStore;
  /** Go ahead only if the source's `version` is this one. `ifMatch` is about the destination. */
  ifSourceMatch?: string;
}

export interface UpdateOptions extends CallOptions, DetailEdits {
  ifMatch?: string;
}

export interface RemoveOptions extends CallOptions {
  ifMatch?: string;
  /** Removes every version, and keeps none in the trash. */
  permanent?: boolean;
}

export interface ListOptions extends CallOptions {
  recursive?: boolean;
}

export interface PageOptions extends ListOptions {
  cursor?: string;
  /** The default is 1000. */
  limit?: number;
  /** Any order but that of ascending names lists the whole folder for each page. */
  sort?: 'name' | 'size' | 'modified';
  order?: 'asc' | 'desc';
}

export interface Page {
  entries: ObjectStat[];
  /** Absent at the end. A page may be short, or empty, and still have one. */
  cursor?: string;
  /** A member is down, so entries may be missing. */
  partial?: boolean;
}

export interface SearchOptions extends CallOptions {
  folder?: string;
  /** The default is true. */
  recursive?: boolean;
  cursor?: string;
  /** The default is 100. */
  limit?: number;
}

export interface FindOptions extends CallOptions {
  /** A glob, as is `contentType`. */
  name?: string;
  contentType?: string;
  minSize?: number;
  maxSize?: number;
  newerThan?: Duration;
  olderThan?: Duration;
}

export interface TreeOptions extends CallOptions {
  /** How many levels. The default is all. */
  depth?: number;
}

export interface TreeNode extends ObjectStat {
  name: string;
  /** Absent for a file, and for a folder at the last level. */
  children?: TreeNode[];
}

export interface VersionStat extends ObjectStat {
  versionId: string;
  current: boolean;
  /** It records a deletion, and has no bytes. */
  deleteMarker: boolean;
}

/** Globs, relative to the folder. `exclude` wins. */
export interface FilterOptions extends CallOptions {
  include?: string[];
  exclude?: string[];
}

export interface Usage {
  files: number;
  bytes: number;
}

/** The totals are of what has been found so far, and grow while the folder is listed. */
export interface Progress extends Usage {
  totalFiles: number;
  totalBytes: number;
  /** The file that has just been done. */
  key?: string;
}

export interface ProgressOptions {
  onProgress?: (progress: Progress) => void;
}

export interface Summary extends Usage {
  /** Files that `noClobber` left alone. */
  skipped: number;
}

export interface BulkOptions extends FilterOptions, ProgressOptions {
  /** Reports what would be done, and changes nothing. */
  dryRun?: boolean;
}

export interface FolderCopyOptions extends BulkOptions, Omit<CopyOptions, 'ifMatch' | 'ifSourceMatch'> {
  /** How many files at once. The default is 16. */
  parallel?: number;
  /** Keeps modes, times and symbolic links, as `cp -a` does. */
  archive?: boolean;
  /** Copies what the links on a disk lead to. */
  followSymlinks?: boolean;
}

/** A folder of a store, or a directory on disk. */
export type Place = string | { path: string };

export interface SyncOptions extends Omit<FolderCopyOptions, 'noClobber'> {
  /** Removes what the source lacks, unless anything failed. */
  delete?: boolean;
  /** Compares bytes, and not sizes and times. */
  checksum?: boolean;
}

export interface SyncSummary {
  copied: number;
  /** Of the files that were copied. */
  bytes: number;
  removed: number;
  unchanged: number;
}

export interface FolderRemoveOptions extends BulkOptions, Pick<RemoveOptions, 'permanent'> {}

export interface UrlOptions extends CallOptions {
  /** How long a signed link lasts, in seconds. The default is the store's, or an hour. */
  expiresIn?: number;
  /** The same, but a number is milliseconds. */
  expires?: Duration;
  contentType?: string;
  contentDisposition?: string;
  /** Makes a browser save the file under this name. */
  downloadName?: string;
  versionId?: string;
  /** Says what the file is, where the store's `public` directories and defaults do not. */
  visibility?: 'public' | 'private';
}

/** With `upload`, the headers, metadata and conditions are those of the file to be stored. */
export interface LinkOptions extends UrlOptions, Omit<WriteOptions, 'expires'>, StorageOptions {
  upload?: boolean;
  /** The exact length of the upload. */
  size?: number;
}

export interface Link {
  url: string;
  /** What a request to the link must carry. */
  headers: Record<string, string>;
  expires: Date;
  /** On a pool, the member that the link leads to. */
  member?: string;
}

export interface PrepareOptions
  extends Omit<WriteOptions, 'noClobber'>, StorageOptions, Pick<PutOptions, 'normalizeName'> {
  /** Without it there is one link, for any length. */
  size?: number;
  /** Never plans parts. */
  single?: boolean;
  overwrite?: boolean;
  /** The origin of the page that will send the file, which the bucket's CORS rules must allow. */
  origin?: string;
  /** How long the links last, in seconds. */
  expiresIn?: number;
  /** A larger file goes in parts of this size. The default is 16 MiB. */
  partSize?: number;
}

export interface LocalCopyOptions extends CallOptions {
  /** Makes the copy below this directory, under the file's own name. */
  directory?: string;
  /** Copies even a file of a local store, for a program that would change it. */
  copy?: boolean;
}

export interface LocalCopy extends AsyncDisposable {
  path: string;
  /** Removes the file, if it is a copy. */
  dispose(): Promise<void>;
}

export interface BucketCalls {
  /** The names of all the account's buckets. */
  list(options?: CallOptions): Promise<string[]>;
  create(options?: CallOptions): Promise<void>;
  exists(options?: CallOptions): Promise<boolean>;
  /** Removes every version of every object of this store. */
  clear(options?: CallOptions): Promise<void>;
  /** Fails unless the bucket is empty. */
  delete(options?: CallOptions): Promise<void>;
}
