// Listings, with folder blobs turned into marker keys. The key `dir/` sorts after `dir.txt` but the blob `dir` sorts
// before it, perhaps pages before, so the cursor carries the entries that are held back to keep key order.
import type { BlobItem } from '@azure/storage-blob';
import type { Call, ListPage, ListRequest, ObjectInfo } from '../../store/driver.js';
import type { Container } from './container.js';
import { asKey, type Markers } from './markers.js';
import { describe } from './conversions.js';

/** Half of what the service allows, so that a page of blobs with 8 KiB of metadata each fits in one reply of ours. */
const PAGE_SIZE = 2500;

/** An object, or a prefix. */
type Entry = ObjectInfo | string;

interface Position {
  /** The service's own cursor. Absent once it has sent its last page. */
  marker?: string;
  held: Entry[];
}

const keyOf = (entry: Entry) => (typeof entry === 'string' ? entry : entry.key);

export async function listPage(
  container: Container,
  markers: Markers,
  request: ListRequest,
  call?: Call,
): Promise<ListPage> {
  const { prefix, recursive, cursor } = request;
  const limit = Math.min(request.limit ?? PAGE_SIZE, PAGE_SIZE);
  const position = cursor === undefined ? undefined : (JSON.parse(cursor) as Position);
  const [stored, ownMarker] = await Promise.all([
    position && !position.marker ? undefined : fetchPage(container, request, limit, position?.marker, call),
    // A directory's folder blob lies outside its own prefix.
    !position && prefix.endsWith('/') ? markers.folderBlob(prefix, call) : undefined,
  ]);

  const entries = new Map<string, Entry>();
  const found = [...(ownMarker ? [asKey(ownMarker)] : []), ...(position?.held ?? []), ...(stored?.entries ?? [])];
  for (const entry of found) {
    const key = keyOf(entry);
    if (!entries.has(key)) entries.set(key, !recursive && key.endsWith('/') && key !== prefix ? key : entry);
  }
  const sorted = [...entries.values()].sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  const due = stored?.marker ? sorted.filter((entry) => keyOf(entry) <= stored.lastName) : sorted;
  const page = due.slice(0, limit);
  const next: Position = { marker: stored?.marker, held: sorted.slice(page.length) };
  return {
    objects: page.filter((entry) => typeof entry !== 'string'),
    prefixes: page.filter((entry) => typeof entry === 'string'),
    ...((next.marker !== undefined || next.held.length > 0) && { cursor: JSON.stringify(next) }),
  };
}

async function fetchPage(
  container: Container,
  { prefix, recursive }: ListRequest,
  maxPageSize: number,
  continuationToken?: string,
  call?: Call,
) {
  const options = { prefix, includeMetadata: true, includeCopy: true, abortSignal: call?.signal };
  const page = await container.send(prefix, call, async () => {
    const { client } = container;
    const listing = recursive ? client.listBlobsFlat(options) : client.listBlobsByHierarchy('/', options);
    const { value } = (await listing.byPage({ continuationToken, maxPageSize }).next()) as {
      value: { continuationToken?: string; segment: { blobItems: BlobItem[]; blobPrefixes?: { name: string }[] } };
    };
    return value;
  });
  const { blobItems, blobPrefixes = [] } = page.segment;
  const names = [...blobItems, ...blobPrefixes].map(({ name }) => name);
  return {
    entries: [...blobItems.map(entryFor), ...blobPrefixes.map(({ name }) => name)],
    lastName: names.reduce((last, name) => (name > last ? name : last), ''),
    marker: page.continuationToken === '' ? undefined : page.continuationToken,
  };
}

function entryFor({ name, properties, metadata }: BlobItem): ObjectInfo {
  const object = asKey(describe(name, properties, metadata));
  // A customer's key encrypts the metadata too, and a listing is not given the key.
  return properties.customerProvidedKeySha256 ? { ...object, details: undefined } : object;
}
