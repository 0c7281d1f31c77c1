// What the HTTP API sends and takes. The server's schemas are checked against these types.
//
// A path is relative to the caller's root, with no leading slash. A folder's path ends in `/`, and the root's is empty.
// A time is an ISO 8601 string.

export type ErrorCode =
  | 'invalid'
  | 'not-signed-in'
  | 'denied'
  | 'read-only'
  | 'not-found'
  /** The target exists, and `overwrite` was not given. */
  | 'exists'
  /** `ifMatch` failed, or a folder is locked. */
  | 'conflict'
  | 'too-large'
  | 'bad-range'
  | 'no-space'
  | 'unsupported'
  /** The bucket failed or did not answer. */
  | 'unavailable'
  | 'internal';

export interface Failure {
  code: ErrorCode;
  status: number;
  message: string;
}

/** The outcome for one item of a batch. Results are in the order of the items. */
export type Result<Value> = { path: string } & ({ value: Value; error?: never } | { value?: never; error: Failure });

export type Action = 'list' | 'read' | 'write' | 'delete';

export interface Limits {
  /** Of a JSON body, in bytes. */
  body: number;
  /** Items in one request. */
  batch: number;
  /** Entries in one page. */
  page: number;
  /** The longest life of a link, in seconds. */
  expiresIn: number;
}

export interface Info {
  readOnly: boolean;
  /** What the caller may do in the folder that was asked about. */
  can: Record<Action, boolean>;
  trash: boolean;
  records: boolean;
  limits: Limits;
}

export interface FileHeaders {
  contentType?: string;
  cacheControl?: string;
  contentDisposition?: string;
  contentEncoding?: string;
  contentLanguage?: string;
  expires?: string;
}

/** In a listing, `contentType` may be a guess from the name, and the other headers and `metadata` may be absent. */
export interface Entry extends FileHeaders {
  path: string;
  name: string;
  type: 'file' | 'folder';
  size: number;
  modified?: string;
  /** What `ifMatch` takes. */
  version?: string;
  storageClass?: string;
  metadata?: Record<string, string>;
  record?: FileRecord;
}

/** The listing ends where `cursor` is absent. A page before that may be short, or empty. */
export interface Page<Item = Entry> {
  entries: Item[];
  cursor?: string;
  /** A member of a composite store did not answer, so entries may be missing. */
  partial?: boolean;
}

export interface PageQuery {
  cursor?: string;
  limit?: number;
}

export type Order = 'asc' | 'desc';

export interface ListQuery extends PageQuery {
  /** Any order but ascending names reads the whole folder for each page. */
  sort?: 'name' | 'size' | 'modified';
  order?: Order;
  recursive?: boolean;
}

export interface Breadcrumb {
  name: string;
  path: string;
}

export interface FolderLock {
  locked: boolean;
  since?: string;
  expires?: string;
}

export interface Usage {
  files: number;
  bytes: number;
}

/** Two files or two folders. `to` is the new path, not its parent. */
export interface Transfer {
  from: string;
  to: string;
  /** The version that `from` must have. */
  ifMatch?: string;
  /** Replace a file, or merge into a folder. */
  overwrite?: boolean;
}

export interface Deletion {
  path: string;
  ifMatch?: string;
}

export interface Deleted {
  /** What to give `restore`. Absent if the trash kept nothing. */
  undo?: Restoration;
}

/** Null removes a header or a metadata entry. What is not named stays. */
export type Changes = { [Name in keyof FileHeaders]?: string | null } & {
  metadata?: Record<string, string | null>;
  ifMatch?: string;
};

export interface LinkOptions {
  /** Have the browser save the file. Otherwise the link is for a preview. */
  download?: boolean;
  /** Seconds. The default is an hour. */
  expiresIn?: number;
  versionId?: string;
  /** The member of a pool. */
  member?: string;
}

/** It works with no sign-in until it expires. */
export interface Link {
  url: string;
  expires: string;
  /** Whether it leads to the bucket, and not through the server. */
  direct: boolean;
  member?: string;
}

export interface Version extends Entry {
  versionId: string;
  current: boolean;
  deleteMarker: boolean;
}

export interface TrashItem {
  path: string;
  name: string;
  id: string;
  size: number;
  deleted: string;
  expires?: string;
}

/** The newest copy of a file, or of each file of a folder, unless `id` names another. */
export interface Restoration {
  path: string;
  id?: string;
  /** Only what was deleted from this time on. */
  since?: string;
}

export interface UploadRequest extends FileHeaders {
  /** Without it the key is generated: `folder`, a UUID, and the extension of `name`. */
  path?: string;
  folder?: string;
  /** The record's display name. */
  name?: string;
  size: number;
  metadata?: Record<string, string>;
  overwrite?: boolean;
  ifMatch?: string;
  expiresIn?: number;
  member?: string;
  /** False sends the bytes through the server. */
  direct?: boolean;
}

/** PUT `size` bytes of the file from `start` to `url`, with `headers`. */
export interface UploadPart {
  url: string;
  headers: Record<string, string>;
  start: number;
  size: number;
}

interface PreparedUpload {
  path: string;
  /** What confirms or aborts the upload. */
  ticket: string;
  direct: boolean;
  expires: string;
  member?: string;
  record?: FileRecord;
}

export interface UploadPlan extends PreparedUpload {
  parts: UploadPart[];
}

export interface UploadUrl extends PreparedUpload, Pick<UploadPart, 'url' | 'headers'> {}

export type RecordStatus = 'pending' | 'active' | 'deleted';

export interface FileRecord {
  id: string;
  type: 'file' | 'folder';
  path: string;
  /** Absent at the top of the store. */
  folderId?: string;
  name: string;
  owner?: string;
  status: RecordStatus;
  size: number;
  contentType?: string;
  version?: string;
  created: string;
  updated: string;
}

export interface RecordQuery {
  /** Only what is directly in this folder. */
  folder?: string;
  folderId?: string;
  type?: FileRecord['type'];
  owner?: string;
  /** The default is `active`. */
  status?: RecordStatus;
  /** Part of the display name, in any case. */
  search?: string;
  sort?: 'name' | 'size' | 'created' | 'updated';
  order?: Order;
  /** From 1. */
  page?: number;
  pageSize?: number;
}

export interface RecordPage {
  records: FileRecord[];
  total: number;
  page: number;
  pageSize: number;
}

interface Member {
  name: string;
  label: string;
  health: 'up' | 'down';
}

/** Counted since the server started. A plain store is its own only member. */
export interface Statistics {
  members: (Member & { requests: number; errors: number; bytesDownloaded: number; bytesUploaded: number })[];
}

export interface Health {
  ok: boolean;
  /** `latency` is in milliseconds. Empty for a caller who is confined to a prefix. */
  members: (Member & { latency?: number; error?: string })[];
}

/** A store of `bucketmount serve`. */
export interface ServedStore {
  name: string;
  /** Its URL with no secret, or its kind. */
  label: string;
  readOnly: boolean;
  /** Present if the account's other buckets can be listed, browsed, created and deleted. */
  bucket?: string;
}
