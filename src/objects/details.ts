// An object's headers and metadata: the defaults for a write, and the public `ObjectStat` form.
import { nameOf } from '../config/table.js';
import { contentTypeOf } from '../store/content-type.js';
import type { ObjectDetails, ObjectHeaders } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';
import { tierOf } from '../store/member-tags.js';
import { isObject, type Entry } from './selection.js';

/** Listings have the headers and the metadata only on some stores. */
export interface ObjectStat extends ObjectHeaders {
  key: string;
  type: 'file' | 'directory';
  size: number;
  /** A directory that is only a common prefix of keys has neither a time nor a version. */
  modified?: Date;
  /** Opaque. It changes whenever the bytes do, and is what `ifMatch` takes. */
  version?: string;
  /** Where the bucket keeps versions: what reads this one after it has been replaced. Not in listings. */
  versionId?: string;
  /** `hot` or `cold`, in a tiered store. */
  tier?: string;
  /** Left out for the store's standard class. */
  storageClass?: string;
  metadata?: Record<string, string>;
}

export function statOf(entry: Entry): ObjectStat {
  const { key } = entry;
  const type = isDirectoryKey(key) ? 'directory' : 'file';
  if (!isObject(entry)) return { key, type, size: 0 };
  const { size, modified, version, storageClass, details } = entry;
  const versionId = entry.versionId ?? entry.currentVersionId;
  const tier = type === 'file' && tierOf(version);
  const described = details && { ...details.headers, metadata: details.metadata };
  return {
    key,
    type,
    size,
    modified: new Date(modified),
    version,
    ...(versionId && { versionId }),
    ...(tier && { tier }),
    ...(storageClass && { storageClass }),
    ...described,
  };
}

export function requireHeaderText(what: string, text: string | undefined): void {
  if (text !== undefined && !/^[ -~]*$/.test(text))
    throw new StoreError('invalid', `${what} takes printable ASCII only`);
}

export const HEADERS = [
  'contentType',
  'contentEncoding',
  'contentLanguage',
  'contentDisposition',
  'cacheControl',
  'expires',
] as const satisfies (keyof ObjectHeaders)[];

/** Headers and metadata entries to set, or to remove (`null`). */
export type DetailEdits = { [Name in keyof ObjectHeaders]?: string | null } & {
  metadata?: Record<string, string | null>;
};

/** Names are in lower case. JavaScript callers give numbers too, which some stores would keep as they are. */
function entriesOf(metadata: Record<string, string | number | null | undefined> = {}) {
  return Object.entries(metadata).map(
    ([name, value]) => [name.toLowerCase(), typeof value === 'number' ? String(value) : value] as const,
  );
}

function edited(entries: object, edits: (readonly [string, string | null | undefined])[]): Record<string, string> {
  const given = edits.filter(([, value]) => value !== undefined);
  const all = new Map<string, unknown>([...Object.entries(entries), ...given]);
  return Object.fromEntries([...all].filter((entry): entry is [string, string] => entry[1] !== null));
}

export function editDetails(key: string, details: ObjectDetails, edits: DetailEdits): ObjectDetails {
  for (const name of HEADERS) requireHeaderText(nameOf(name), edits[name] ?? undefined);
  const headers = edited(
    details.headers,
    HEADERS.map((name) => [name, edits[name]]),
  );
  return detailsFor(key, {}, { headers, metadata: edited(details.metadata, entriesOf(edits.metadata)) });
}

/** In order of precedence: the caller's settings, the source's details, and what the key's extension implies. */
export function detailsFor(key: string, given: Partial<ObjectDetails>, source?: ObjectDetails): ObjectDetails {
  const headers = { ...source?.headers };
  for (const [name, text] of Object.entries(given.headers ?? {}) as [keyof ObjectHeaders, string | undefined][]) {
    requireHeaderText(nameOf(name), text);
    if (text !== undefined) headers[name] = text;
  }
  headers.contentType ??= contentTypeOf(key);
  return { headers, metadata: edited(source?.metadata ?? {}, entriesOf(given.metadata)) };
}
