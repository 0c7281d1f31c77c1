// What one member held when it last answered, by directory. It is used only while the member is down.
import { LRUCache } from 'lru-cache';
import type { ListPage, ListRequest, ObjectInfo } from '../../store/driver.js';
import { directoryOf, isDirectoryKey, parentOf } from '../../store/keys.js';

/** Some 30 MB at most. */
const MAX_ENTRIES = 100_000;

interface Entry {
  /** A subdirectory has none. */
  object?: ObjectInfo;
  /** A write to it, or below it, went unanswered, so it may or may not exist. */
  inDoubt?: boolean;
  /** A time of `performance.now`. */
  seen: number;
}

interface Directory {
  /** By key. */
  entries: Map<string, Entry>;
  /** A listing has run to its end, so a name that is not here was not there. */
  isWhole: boolean;
  /** The listing under way. */
  pass?: { began: number; cursor: string };
}

export class LastListings {
  private readonly directories = new LRUCache<string, Directory>({
    maxSize: MAX_ENTRIES,
    sizeCalculation: ({ entries }) => entries.size + 1,
  });

  /** The page that the member would give, all in one, or undefined if that is not known. */
  recall({ prefix, recursive, startAfter }: ListRequest): ListPage | undefined {
    const entries = startAfter === undefined ? this.entriesOf(directoryOf(prefix)) : undefined;
    const matching = entries && [...entries].filter(([key]) => key.startsWith(prefix));
    if (!matching) return undefined;
    const certain = matching.filter(([, { inDoubt }]) => !inDoubt);
    const objects = certain.flatMap(([, { object }]) => object ?? []);
    const prefixes = certain.filter(([, { object }]) => !object).map(([key]) => key);
    const partial = certain.length < matching.length;
    if (!recursive) return { objects, prefixes, partial };
    const below = prefixes.map((folded) => this.recall({ prefix: folded, recursive }));
    if (partial || !below.every((page) => page !== undefined)) return undefined;
    return { objects: objects.concat(...below.map((page) => page.objects)), prefixes: [] };
  }

  lacks(key: string): boolean {
    return this.entriesOf(directoryOf(key))?.has(key) === false;
  }

  /** `began` is when the page was asked for. */
  listed({ prefix, recursive, startAfter, cursor }: ListRequest, page: ListPage, began: number): void {
    if (page.partial || recursive || startAfter !== undefined || !isDirectoryKey(prefix)) return;
    const directory: Directory = this.directories.get(prefix) ?? { entries: new Map(), isWhole: false };
    const { entries, pass } = directory;
    for (const object of page.objects)
      entries.set(object.key, { object: { ...object, details: undefined }, seen: began });
    for (const key of page.prefixes) entries.set(key, { seen: began });

    const since = cursor === undefined ? began : cursor === pass?.cursor ? pass.began : undefined;
    if (since !== undefined && page.cursor !== undefined) directory.pass = { began: since, cursor: page.cursor };
    if (since !== undefined && page.cursor === undefined) {
      for (const [key, { seen }] of entries) if (seen < since) entries.delete(key);
      directory.isWhole = true;
    }
    this.save(prefix, directory);
  }

  holds(object: ObjectInfo): void {
    this.add(directoryOf(object.key), object.key, { object: { ...object, details: undefined } });
  }

  mayHold(key: string): void {
    this.add(directoryOf(key), key, { inDoubt: true });
  }

  dropDoubt(key: string): void {
    if (this.directories.get(directoryOf(key))?.entries.get(key)?.inDoubt) this.deleted(key);
  }

  deleted(key: string, from = directoryOf(key)): void {
    const directory = this.directories.get(from);
    directory?.entries.delete(key);
    if (from !== '' && directory?.isWhole && directory.entries.size === 0) this.deleted(from, parentOf(from));
  }

  /** A directory that its parent did not list is empty. */
  private entriesOf(key: string): Directory['entries'] | undefined {
    const directory = this.directories.get(key);
    if (directory?.isWhole) return directory.entries;
    return key !== '' && this.entriesOf(parentOf(key))?.has(key) === false ? new Map() : undefined;
  }

  private add(to: string, key: string, entry: Omit<Entry, 'seen'>): void {
    const isWhole = this.entriesOf(to) !== undefined;
    const directory: Directory = this.directories.get(to) ?? { entries: new Map(), isWhole };
    const known = entry.inDoubt ? directory.entries.get(key) : undefined;
    directory.entries.set(key, { ...(known ?? entry), seen: performance.now() });
    this.save(to, directory);
    if (to !== '') this.add(parentOf(to), to, { inDoubt: entry.inDoubt });
  }

  /** The cache measures a value only when it is a new one. */
  private save(key: string, directory: Directory): void {
    this.directories.set(key, { ...directory });
  }
}
