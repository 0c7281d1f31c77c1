// What is known of each store that speaks S3: its limits, its keys, and the conditions that it enforces.
import { GiB, KiB, MiB } from '../../support/units.js';
import type { Capabilities, EnforcedConditions, ObjectDetails } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { hasPathTricks } from '../../store/keys.js';

export type Condition = keyof EnforcedConditions;

export interface Preset {
  name: string;
  /** By the provider's docs. Any other is checked first, until `ConditionTrials` has seen the store refuse. */
  enforces: Condition[];
  /** Conditions that are never sent, because the store would answer with an error. */
  refuses: Condition[];
  /** Ceph fails a quoted `If-Match` on a write, whatever the object holds. */
  quotesEtags: boolean;
  /** Whether the source's condition also holds for the copy of a part. */
  guardsPartCopies: boolean;
  /** Goes before `if-match` and `if-none-match` for the target of a copy. */
  copyTargetPrefix: string;
  /** What an upload carries. `both` finds out: the store gets CRC32 alone once it has echoed one. */
  checksum: 'crc32' | 'md5' | 'both';
  /** Whether an object can have an ACL of its own, and a website redirect. */
  hasAcls: boolean;
  hasRedirects: boolean;
  /** Ceph ignores the tags of a multipart upload, and of a copy that has new metadata. */
  mayDropTags: boolean;
  /** The only classes that a write may name, where the store reports others. */
  writableClasses?: string[];
  /** Whether listings are in the order of UTF-8 bytes. */
  listsByBytes: boolean;
  /** Whether a directory's marker loses its metadata. */
  bareMarkers?: boolean;
  /** Asked for a part of `a%20b`, Ceph copies one of `a b`, and reports success. */
  mayDecodeSourceTwice: boolean;
  maxObjectSize: number;
  /** For one request: a put, a part or a copy. */
  maxRequestSize: number;
  equalParts: boolean;
  maxMetadataSize: number;
  /** Why the store cannot hold a key, beyond the rules that all of them share. */
  faultIn(key: string): StoreError | undefined;
}

const TiB = 1024 * GiB;
const MAX_KEY_SIZE = KiB;

const invalidIf = (faulty: boolean, rule: string) => (faulty ? new StoreError('invalid', rule) : undefined);
const noPathTricks = (key: string) => invalidIf(hasPathTricks(key), 'a key cannot have an empty, "." or ".." segment');

/** Any other S3-compatible store. */
export const COMPATIBLE: Preset = {
  name: 'S3',
  enforces: [],
  refuses: [],
  quotesEtags: false,
  guardsPartCopies: false,
  copyTargetPrefix: '',
  checksum: 'both',
  hasAcls: true,
  hasRedirects: true,
  mayDropTags: true,
  listsByBytes: true,
  mayDecodeSourceTwice: true,
  maxObjectSize: 5 * TiB,
  maxRequestSize: 5 * GiB,
  equalParts: false,
  maxMetadataSize: 2 * KiB,
  faultIn: (key) => invalidIf(/^\/+$/.test(key), 'a key of slashes alone could be taken for the bucket'),
};

const FEWER_PROPERTIES = { hasAcls: false, hasRedirects: false, mayDropTags: false };

export const AMAZON: Preset = {
  ...COMPATIBLE,
  name: 'Amazon S3',
  enforces: ['put', 'completeUpload', 'copyTarget', 'copySource', 'delete'],
  quotesEtags: true,
  guardsPartCopies: true,
  checksum: 'crc32',
  mayDropTags: false,
  mayDecodeSourceTwice: false,
  maxObjectSize: 10_000 * 5 * GiB,
};

export const R2: Preset = {
  ...COMPATIBLE,
  name: 'Cloudflare R2',
  enforces: ['put', 'completeUpload', 'copyTarget', 'copySource'],
  refuses: ['delete'],
  quotesEtags: true,
  copyTargetPrefix: 'cf-copy-destination-',
  checksum: 'md5',
  ...FEWER_PROPERTIES,
  maxObjectSize: 5 * TiB - 5 * GiB,
  maxRequestSize: 5 * GiB - 5 * MiB,
  equalParts: true,
  maxMetadataSize: 8 * KiB,
  faultIn: (key) =>
    noPathTricks(key) ??
    invalidIf(key !== key.normalize('NFC'), 'R2 would store this key under its composed (NFC) spelling'),
};

/** A delete only hides a file, whose bytes stay until a lifecycle rule removes them. */
export const B2: Preset = {
  ...COMPATIBLE,
  name: 'Backblaze B2',
  refuses: ['put', 'completeUpload', 'copyTarget', 'delete'],
  quotesEtags: true,
  checksum: 'md5',
  ...FEWER_PROPERTIES,
  maxObjectSize: 10e12,
  maxRequestSize: 5e9,
  faultIn: (key) =>
    noPathTricks(key) ?? invalidIf(/[^ -~\x80-\uffff]/.test(key), 'a key cannot have a control character'),
};

export const MINIO: Preset = {
  ...COMPATIBLE,
  name: 'MinIO',
  ...FEWER_PROPERTIES,
  // It reports a tiered object's class as the name of the tier.
  writableClasses: ['REDUCED_REDUNDANCY'],
  faultIn: (key) =>
    key.split('/').some((segment) => Buffer.byteLength(segment) > 255)
      ? new StoreError('key-too-long', 'a segment of a key can have 255 bytes at most')
      : noPathTricks(key),
};

/** Its keys are paths: a put of `d/../x` would overwrite `x`. */
export const SEAWEEDFS: Preset = {
  ...COMPATIBLE,
  name: 'SeaweedFS',
  ...FEWER_PROPERTIES,
  listsByBytes: false,
  bareMarkers: true,
  faultIn: (key) => noPathTricks(key) ?? invalidIf(key.includes('\\'), 'SeaweedFS would take a backslash for a slash'),
};

/** The preset of a store that names itself in the `Server` header. */
export const presetOfServer = (server: string) => [MINIO, SEAWEEDFS].find(({ name }) => server.startsWith(name));

/** `r2://` may be given any endpoint, and Cloudflare's docs speak only for its own. */
export function presetAt(preset: Preset, identity: string): Preset {
  return preset === R2 && !/^s3:\/\/[^/]+\.r2\.cloudflarestorage\.com\//.test(identity)
    ? { ...R2, enforces: [] }
    : preset;
}

/** S3 Express One Zone. It lists in no order, and takes no `Content-MD5`. */
export const isDirectoryBucket = (bucket: string) => /--xa?-s3$/.test(bucket);

export function capabilitiesOf(preset: Preset, bucket: string): Capabilities {
  const enforced = (condition: Condition) => preset.enforces.includes(condition);
  return {
    writable: true,
    sortedListing: !isDirectoryBucket(bucket),
    startAfter: preset.listsByBytes && !isDirectoryBucket(bucket),
    realDirectories: false,
    rootMarker: false,
    conditions: {
      put: enforced('put'),
      completeUpload: enforced('completeUpload'),
      copyTarget: enforced('copyTarget'),
      copySource: enforced('copySource'),
      delete: enforced('delete'),
    },
    maxObjectSize: preset.maxObjectSize,
    maxCopySize: preset.maxRequestSize,
    maxDeleteBatch: 1000,
    multipart: {
      minPartSize: 5 * MiB,
      maxPartSize: preset.maxRequestSize,
      maxParts: 10_000,
      equalParts: preset.equalParts,
      partCopy: 'range',
      detailsAtCompletion: false,
    },
  };
}

export function validateKey(preset: Preset, key: string): void {
  if (Buffer.byteLength(key) > MAX_KEY_SIZE) {
    throw new StoreError('key-too-long', `a key can have ${MAX_KEY_SIZE} bytes at most`);
  }
  const fault =
    invalidIf(key === '', 'a key cannot be empty') ??
    invalidIf(/[\0\p{Surrogate}]/u.test(key), 'a key must be UTF-8 with no NUL') ??
    preset.faultIn(key);
  if (fault) throw fault;
}

/** Details travel as headers, which lose a name's case and a value's outer spaces, and cannot hold a line break. */
export function validateDetails(preset: Preset, { headers, metadata }: ObjectDetails): void {
  const entries = Object.entries(metadata);
  if (Buffer.byteLength(entries.flat().join('')) > preset.maxMetadataSize) {
    throw new StoreError('metadata-too-large', `an object's metadata can have ${preset.maxMetadataSize} bytes at most`);
  }
  for (const [name] of entries) {
    if (!/^[a-z\d!#$%&'*+.^_`|~-]+$/.test(name)) throw new StoreError('invalid', `metadata cannot be named "${name}"`);
  }
  for (const [name, value = ''] of [...entries, ...Object.entries<string | undefined>({ ...headers })]) {
    if (/[^\t -~\x80-\uffff]|^[ \t]|[ \t]$/.test(value)) {
      throw new StoreError('invalid', `the value of "${name}" has a control character, or a space at one end`);
    }
  }
}
