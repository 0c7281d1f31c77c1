// The Driver that lists, reads and deletes an ordinary directory for the commands. `PlainFiles` does the writing.
import { randomUUID } from 'node:crypto';
import fs, { type BigIntStats } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { LRUCache } from 'lru-cache';
import type { ByteRange, Call, DescribedObject, Driver, ListPage, ListRequest, Sink } from '../../store/driver.js';
import type { Deletion, ObjectInfo, ObjectRef } from '../../store/driver.js';
import { cancelled, ifFound, notFound, requireExpected, StoreError } from '../../store/errors.js';
import { S_IFLNK } from '../../store/formats/mode.js';
import { MiB } from '../../support/units.js';
import { createLocalDriver } from './driver.js';
import { READ_FLAGS, summaryOf, versionOf } from './objects.js';
import { checked, type PlainTree, type Walk } from './plain-tree.js';
import { faultIn, isMarker, PRIVATE_DIRECTORY, toStoreError } from './tree.js';

export interface FileInfo extends ObjectInfo {
  /** A plain file's ctime, in milliseconds. Unlike the mtime, no program can set it back. */
  changed?: number;
}

const PAGE_SIZE = 1000;
const READ_SIZE = MiB;
const PAUSED_WALKS = 16;

const readAt = promisify(fs.read);

export function createPlainDriver(tree: PlainTree): Driver {
  const store = createLocalDriver(tree.pathOf(''));
  const isStore = fs.existsSync(tree.pathOf(PRIVATE_DIRECTORY));
  /** By cursor. Starting each page afresh would read and sort a large directory once for every page. */
  const paused = new LRUCache<string, Generator<string>>({ max: PAUSED_WALKS });

  function describe(key: string, stats: BigIntStats): DescribedObject & FileInfo {
    const metadata: Record<string, string> = stats.isSymbolicLink() ? { mode: String(S_IFLNK | 0o777) } : {};
    const { version, size, modified } = summaryOf(key, stats);
    return { key, version, size, modified, changed: Number(stats.ctimeMs), details: { headers: {}, metadata } };
  }

  /** A directory that is also a local store has headers and metadata for its files. */
  async function withStoredDetails(object: DescribedObject): Promise<DescribedObject> {
    return { ...object, ...(await ifFound(store.head(object.key))) };
  }

  async function list(request: ListRequest & Walk, call?: Call): Promise<ListPage> {
    // Lets replies and signals in between pages.
    await nextTurn();
    if (call?.signal?.aborted) throw cancelled();
    const { prefix, recursive, cursor = '', limit = PAGE_SIZE } = request;
    const startAfter = cursor ? cursor.slice(cursor.indexOf(' ') + 1) : request.startAfter;
    const walk = paused.get(cursor) ?? tree.walk({ ...request, startAfter });
    paused.delete(cursor);

    const page: ListPage = { objects: [], prefixes: [] };
    const objects: DescribedObject[] = [];
    for (let room = Math.min(limit, PAGE_SIZE), next; page.cursor === undefined && !(next = walk.next()).done;) {
      const key = next.value;
      const isFolded = !recursive && isMarker(key) && key !== prefix;
      const stats = isFolded ? undefined : tree.statEntry(key);
      if (isFolded) page.prefixes.push(key);
      else if (stats) objects.push(describe(key, stats));
      if (--room === 0) paused.set((page.cursor = `${randomUUID()} ${key}`), walk);
    }
    return { ...page, objects: isStore ? await Promise.all(objects.map(withStoredDetails)) : objects };
  }

  /** Another program may write in place, so the version is checked after each read. */
  async function readFile({ key, version }: ObjectRef, { offset, length }: ByteRange, sink: Sink, call?: Call) {
    const file = fs.openSync(
      tree.pathOf(key),
      READ_FLAGS & ~(tree.symlinks === 'follow' ? fs.constants.O_NOFOLLOW : 0),
    );
    try {
      const buffer = Buffer.allocUnsafe(Math.min(length, READ_SIZE));
      for (let done = 0; done < length;) {
        if (call?.signal?.aborted) throw cancelled();
        // The one call that may have to wait for the disk.
        const { bytesRead: size } = await readAt(
          file,
          buffer,
          0,
          Math.min(buffer.length, length - done),
          offset + done,
        );
        requireExpected(key, version, versionOf(fs.fstatSync(file, { bigint: true })));
        if (size === 0) throw new StoreError('invalid', `"${key}" has no ${length} bytes at ${offset}`);
        done += size;
        sink(buffer.subarray(0, size));
      }
    } finally {
      fs.closeSync(file);
    }
  }

  async function read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    const { key, version } = object;
    if (tree.symlinks !== 'keep' || !tree.isLink(key)) return readFile(object, range, sink, call);
    const target = fs.readlinkSync(tree.pathOf(key), 'buffer');
    requireCurrent(key, version);
    sink(target.subarray(range.offset, range.offset + range.length));
  }

  function requireCurrent(key: string, version: string | undefined): void {
    const stats = tree.statEntry(key);
    requireExpected(key, version, stats && versionOf(stats));
  }

  /** A link itself is removed, and never what it leads to: the local driver deletes nothing through one. */
  async function remove(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    const failures = new Map<string, StoreError>();
    const others: Deletion[] = [];
    for (const deletion of deletions) {
      const { key, version } = deletion;
      try {
        if (tree.symlinks === 'skip' || faultIn(key) || !tree.isLink(key)) {
          others.push(deletion);
        } else {
          // A followed link may lead nowhere by now, if its target was moved first.
          if (tree.statEntry(key)) requireCurrent(key, version);
          fs.unlinkSync(tree.pathOf(key));
        }
      } catch (error) {
        failures.set(key, toStoreError(error));
      }
    }
    return new Map([...failures, ...(await store.delete(others, call))]);
  }

  return {
    ...store,
    head: (key) =>
      checked(key, async () => {
        const stats = tree.stat(key);
        if (!stats) throw notFound(key);
        return isStore ? withStoredDetails(describe(key, stats)) : describe(key, stats);
      }),
    list: (request, call) => checked('', () => list(request, call)),
    read: (object, range, sink, call) => checked(object.key, () => read(object, range, sink, call)),
    delete: remove,
  };
}
