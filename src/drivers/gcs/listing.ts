// Listings, without the parts of uploads and with virtual markers.
import type { FileMetadata } from '@google-cloud/storage';
import { LRUCache } from 'lru-cache';
import type { Call, ListPage, ListRequest, ObjectInfo, ObjectRef } from '../../store/driver.js';
import { compareKeys, directoryOf } from '../../store/keys.js';
import { MiB } from '../../support/units.js';
import { virtualMarker, type Directories } from './directories.js';
import type { Objects } from './objects.js';
import type { Page } from './pages.js';
import { describe } from './resources.js';
import { isPartKey } from './uploads.js';

const PAGE_SIZE = 1000;
/** Some 30,000 objects. */
const REMEMBERED_CHARACTERS = 12 * MiB;
const REMEMBERED_MS = 10 * 60_000;

interface Position {
  /** Inclusive. */
  startOffset?: string;
  pageToken?: string;
  /** The last name that earlier pages covered. */
  after?: string;
}

export class Listing {
  /** From recursive listings, so that copying a tree needs no request to learn each object's properties. */
  private readonly remembered = new LRUCache<string, string>({
    maxSize: REMEMBERED_CHARACTERS,
    sizeCalculation: (json, key) => json.length + key.length,
    ttl: REMEMBERED_MS,
  });

  constructor(
    private readonly objects: Objects,
    private readonly directories: Directories,
  ) {}

  /** The object as a recent listing showed it. Its metadata may have changed since. */
  recall({ key, version }: ObjectRef): FileMetadata | undefined {
    const resource = JSON.parse(this.remembered.get(key) ?? '{}') as FileMetadata;
    this.remembered.delete(key);
    return String(resource.generation) === version ? resource : undefined;
  }

  async page(request: ListRequest, call?: Call): Promise<ListPage> {
    const { prefix, recursive, cursor, startAfter } = request;
    const limit = Math.min(request.limit ?? PAGE_SIZE, PAGE_SIZE);
    const position =
      cursor === undefined ? { startOffset: startAfter, after: startAfter } : (JSON.parse(cursor) as Position);
    const page = await this.fetch({ ...request, limit }, position, call);
    const { items = [], nextPageToken } = page;
    const prefixes = (page.prefixes ?? []).filter((name) => name !== prefix);
    const stored = items.map(describe);
    if (recursive) for (const item of items) this.remembered.set(String(item.name), JSON.stringify(item));

    const storedNames = [...stored.map(({ key }) => key), ...prefixes].sort(compareKeys);
    const end = nextPageToken ? (storedNames.at(-1) ?? '') : undefined;
    const virtual = await this.virtualMarkers({ ...request, limit }, storedNames, position.after, end, call);
    const names = [...storedNames, ...virtual.map(({ key }) => key)].sort(compareKeys);

    // A page may be too long: we add markers, and emulators leave prefixes out of the count and repeat them.
    const cut = names[limit];
    const isBeforeCut = (key: string) => cut === undefined || compareKeys(key, cut) < 0;
    const after = names.findLast(isBeforeCut) ?? position.after;
    const next = cut === undefined ? nextPageToken && { ...position, pageToken: nextPageToken } : { startOffset: cut };
    return {
      objects: [...stored, ...virtual]
        .filter(({ key }) => isBeforeCut(key) && key !== startAfter && !isPartKey(key))
        .sort((a, b) => compareKeys(a.key, b.key)),
      prefixes: prefixes.filter(isBeforeCut),
      ...(next && { cursor: JSON.stringify({ ...next, after }) }),
    };
  }

  private async fetch({ prefix, recursive, limit }: ListRequest, position: Position, call?: Call): Promise<Page> {
    const { folders } = this.directories;
    const query = { prefix, maxResults: limit, startOffset: position.startOffset, pageToken: position.pageToken };
    const list = () =>
      recursive ? this.objects.listTree(query, call) : this.objects.listLevel(query, folders.areReal === true, call);
    const wasKnown = folders.areReal !== undefined;
    const page = await list();
    // Asked only after a listing has worked, so that an outage or a bad token is not taken for a flat bucket.
    return !wasKnown && (await folders.exist(prefix, call)) && !recursive ? list() : page;
  }

  /** Those that sort after `after` and before `end`, and that are not among the stored `names`. */
  private async virtualMarkers(
    { prefix, recursive, limit }: ListRequest & { limit: number },
    names: string[],
    after: string | undefined,
    end: string | undefined,
    call?: Call,
  ): Promise<ObjectInfo[]> {
    const { folders } = this.directories;
    const markers = new Map<string, ObjectInfo>();
    const isDue = (key: string) =>
      key !== '' &&
      key.startsWith(prefix) &&
      (after === undefined || compareKeys(key, after) > 0) &&
      (end === undefined || compareKeys(key, end) < 0);

    for (const [index, name] of names.entries()) {
      if (!this.directories.meet(name)) continue;
      const directory = directoryOf(name);
      const isFirstEntry = !names[index - 1]?.startsWith(directory);
      if (isFirstEntry && isDue(directory)) markers.set(directory, virtualMarker({ name: directory }));
    }
    if (folders.areReal && recursive && end !== '') {
      const startOffset = after !== undefined && compareKeys(after, prefix) > 0 ? after : prefix;
      // One may be `after` itself, and one more shows where to cut the page.
      const found = await folders.list({ prefix: directoryOf(prefix), startOffset, endOffset: end }, limit + 2, call);
      const stored = new Set(names);
      for (const folder of found) {
        if (isDue(folder.name) && !stored.has(folder.name)) markers.set(folder.name, virtualMarker(folder));
      }
    } else if (folders.areReal && prefix.endsWith('/') && names[0] !== prefix && isDue(prefix)) {
      const folder = await folders.get(prefix, call);
      if (folder) markers.set(prefix, virtualMarker(folder));
    }
    return [...markers.values()];
  }
}
