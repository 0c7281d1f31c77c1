// Files as objects. A file is written under a hidden name and renamed into place, so writes are atomic.
//
// An object's details are in a sidecar file named after the key, size and mtime. The sidecar is written first, so data
// and details change together, and it no longer matches once another program rewrites the file.
import { createHash, randomUUID } from 'node:crypto';
import { constants, lstatSync, renameSync, unlinkSync, type BigIntStats } from 'node:fs';
import fs, { type FileHandle } from 'node:fs/promises';
import type {
  ByteRange,
  Call,
  DescribedObject,
  Expectation,
  ObjectDetails,
  ObjectInfo,
  ObjectRef,
  WriteOptions,
} from '../../store/driver.js';
import { cancelled, notFound, requireExpected, StoreError } from '../../store/errors.js';
import { directoryOf } from '../../store/keys.js';
import { MiB } from '../../support/units.js';
import { errnoOf, ifMissing, isMarker, PRIVATE_DIRECTORY, type Tree } from './tree.js';

/** A chunk is valid only until the next is asked for. */
export type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

interface Notes {
  details: ObjectDetails;
  modified: number;
}

const NOTES = `${PRIVATE_DIRECTORY}details/`;
const DRAFTS = `${PRIVATE_DIRECTORY}drafts/`;
const READ_SIZE = MiB;
/** A FIFO that has taken a file's place must not block the open. */
export const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

const stampOf = (stats: BigIntStats) => (stats.isDirectory() ? 'directory' : `${stats.size}-${stats.mtimeNs}`);
export const versionOf = (stats: BigIntStats) => `${stats.ino}-${stampOf(stats)}`;

export function summaryOf(key: string, stats: BigIntStats): ObjectInfo {
  const size = stats.isDirectory() ? 0 : Number(stats.size);
  return { key, version: versionOf(stats), size, modified: Number(stats.mtimeMs) };
}

let lastWriteTime = 0;
/**
 * A strictly increasing mtime. The kernel's file clock ticks every few milliseconds, so writes could share a version.
 */
const nextWriteTime = () => (lastWriteTime = Math.max(Date.now(), lastWriteTime + 0.01));

/** Synchronous, so that no other write of ours comes between the check and the rename. Returns what was replaced. */
export function moveIntoPlace(
  tree: Tree,
  key: string,
  draft: string,
  { expect, replacesLink = false }: { expect?: Expectation; replacesLink?: boolean },
): BigIntStats | undefined {
  const path = tree.pathOf(key);
  const present = lstatSync(path, { bigint: true, throwIfNoEntry: false });
  const isInTheWay = present && !present.isFile() && !(replacesLink && present.isSymbolicLink());
  if (isInTheWay) throw new StoreError('invalid', `"${key}" exists, and is not a plain file`);
  requireExpected(key, expect, present && versionOf(present));
  renameSync(draft, path);
  return present;
}

export class Objects {
  constructor(private readonly tree: Tree) {}

  async describe(key: string, stats: BigIntStats): Promise<DescribedObject> {
    const text = await fs.readFile(this.notesPath(key, stats), { encoding: 'utf8', flag: READ_FLAGS }).catch(ifMissing);
    const notes = text ? (JSON.parse(text) as Notes) : { details: { headers: {}, metadata: {} } };
    return { ...summaryOf(key, stats), ...notes };
  }

  async find(key: string): Promise<DescribedObject> {
    return this.describe(key, await this.stat(key));
  }

  async stat(key: string): Promise<BigIntStats> {
    const stats = await this.tree.stat(key);
    if (!stats) throw notFound(key);
    return stats;
  }

  /** Another program may write in place, so the version is checked after each read. */
  async *read({ key, version }: ObjectRef, { offset, length }: ByteRange): AsyncGenerator<Uint8Array> {
    requireExpected(key, version, versionOf(await this.stat(key)));
    if (length === 0) return;
    const file = await fs.open(this.tree.pathOf(key), READ_FLAGS);
    try {
      const buffer = Buffer.allocUnsafe(Math.min(length, READ_SIZE));
      for (let done = 0; done < length;) {
        const { bytesRead } = await file.read(buffer, 0, Math.min(buffer.length, length - done), offset + done);
        requireExpected(key, version, versionOf(await file.stat({ bigint: true })));
        if (bytesRead === 0) throw new StoreError('invalid', `"${key}" has no ${length} bytes at ${offset}`);
        done += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  }

  /** Writes a hidden temporary file, and removes it unless `publish` moves it. */
  async withDraft<T>(chunks: Chunks, call: Call | undefined, publish: (path: string, file: FileHandle) => Promise<T>) {
    await this.tree.makeDirectory(DRAFTS);
    const path = this.tree.pathOf(DRAFTS + randomUUID());
    const file = await fs.open(path, 'wx');
    try {
      for await (const chunk of chunks) {
        if (call?.signal?.aborted) throw cancelled();
        await file.writeFile(chunk);
        call?.onProgress?.();
      }
      return await publish(path, file);
    } finally {
      await file.close();
      await fs.rm(path, { force: true });
    }
  }

  /** `permissionsOf` is the key whose permission bits the file takes, so that a private file stays private. */
  async writeFile(key: string, chunks: Chunks, options: WriteOptions, call?: Call, permissionsOf = key) {
    return this.withDraft(chunks, call, async (draft, file) => {
      const model = await this.tree.stat(permissionsOf);
      if (model) await file.chmod(Number(model.mode) & 0o777);
      const seconds = nextWriteTime() / 1000;
      await file.utimes(seconds, seconds);
      const stats = await file.stat({ bigint: true });
      const [object] = await Promise.all([this.annotate(key, stats, options.details), file.sync()]);

      let replaced: BigIntStats | undefined;
      try {
        if (options.expect && !(await this.tree.stat(key))) requireExpected(key, options.expect, undefined);
        await this.tree.makeDirectory(directoryOf(key));
        replaced = moveIntoPlace(this.tree, key, draft, options);
      } catch (error) {
        await this.forget(key, stats);
        throw error;
      }
      await this.tree.syncDirectory(directoryOf(key));
      if (replaced && stampOf(replaced) !== stampOf(stats)) await this.forget(key, replaced);
      return object;
    });
  }

  /** Changes the details alone, and makes the directory if the key is a marker. */
  async writeDetails(key: string, { details, expect }: WriteOptions): Promise<DescribedObject> {
    const stats = await this.tree.stat(key);
    requireExpected(key, expect, stats && versionOf(stats));
    if (isMarker(key)) await this.tree.makeDirectory(key);
    return this.annotate(key, stats ?? (await this.stat(key)), details);
  }

  async remove(key: string, version: string | undefined): Promise<void> {
    if (key === '' || !(await this.tree.stat(key))) return;
    const path = this.tree.pathOf(key);
    const stats = lstatSync(path, { bigint: true });
    requireExpected(key, version, versionOf(stats));
    try {
      if (isMarker(key)) await fs.rmdir(path);
      else unlinkSync(path);
    } catch (error) {
      if (errnoOf(error) === 'ENOTEMPTY') return;
      throw error;
    }
    await this.forget(key, stats);
  }

  private notesPath(key: string, stats: BigIntStats): string {
    const hash = createHash('sha256').update(`${stampOf(stats)} ${key}`);
    return this.tree.pathOf(NOTES + hash.digest('hex'));
  }

  private async annotate(key: string, stats: BigIntStats, details: ObjectDetails): Promise<DescribedObject> {
    const before = await this.describe(key, stats);
    const notes: Notes = { details, modified: Math.max(Date.now(), before.modified + 1) };
    await this.tree.makeDirectory(NOTES);
    await this.withDraft([Buffer.from(JSON.stringify(notes))], undefined, async (draft, file) => {
      await file.sync();
      await fs.rename(draft, this.notesPath(key, stats));
    });
    return { ...before, ...structuredClone(notes) };
  }

  private async forget(key: string, stats: BigIntStats): Promise<void> {
    if (await this.tree.hasDirectory(NOTES)) await fs.rm(this.notesPath(key, stats), { force: true });
  }
}
