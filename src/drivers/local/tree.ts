// Turns keys into paths that stay inside one directory. No symbolic link is followed, wherever it points.
import { type BigIntStats, type Dirent, existsSync } from 'node:fs';
import fs from 'node:fs/promises';
import { isStoreError, StoreError, type StoreErrorKind } from '../../store/errors.js';
import { compareKeys, directoryOf, hasPathTricks } from '../../store/keys.js';
import type { ProviderContext } from '../../store/provider.js';

/** Holds details, and files that are still being written. No key can name it, and no listing shows it. */
export const PRIVATE_DIRECTORY = '.bucketmount/';

const MAX_NAME_SIZE = 255;
/** A bucket's limit, so that whatever is kept here can move to one. */
const MAX_KEY_SIZE = 1024;

const KIND_OF_ERRNO: Record<string, StoreErrorKind> = {
  ENOENT: 'not-found',
  ENOTDIR: 'not-found',
  ELOOP: 'not-found',
  EACCES: 'denied',
  EPERM: 'denied',
  EROFS: 'read-only',
  ENOSPC: 'no-space',
  EDQUOT: 'no-space',
  EFBIG: 'object-too-large',
  ENAMETOOLONG: 'key-too-long',
  EISDIR: 'invalid',
  EINVAL: 'invalid',
  EXDEV: 'unsupported',
};

export const errnoOf = (error: unknown) => (error as NodeJS.ErrnoException).code ?? '';

export function toStoreError(error: unknown): StoreError {
  if (isStoreError(error)) return error;
  return new StoreError(KIND_OF_ERRNO[errnoOf(error)] ?? 'unavailable', (error as Error).message, { cause: error });
}

export function ifMissing(error: unknown): undefined {
  if (toStoreError(error).kind !== 'not-found') throw error;
  return undefined;
}

export const isMarker = (key: string) => key === '' || key.endsWith('/');

export function faultIn(key: string): StoreError | undefined {
  if (Buffer.byteLength(key) > MAX_KEY_SIZE || key.split('/').some((name) => Buffer.byteLength(name) > MAX_NAME_SIZE)) {
    return new StoreError('key-too-long', `a key can have ${MAX_KEY_SIZE} bytes, and a name ${MAX_NAME_SIZE}, at most`);
  }
  if (hasPathTricks(key) || /[\0\p{Surrogate}]/u.test(key)) {
    return new StoreError('invalid', `"${key}" is not a path inside the directory`);
  }
  const reserved = `${key.toLowerCase()}/`.startsWith(PRIVATE_DIRECTORY);
  return reserved ? new StoreError('invalid', `the name ${PRIVATE_DIRECTORY} is reserved`) : undefined;
}

export class Tree {
  /** `root` has no symbolic link in it. */
  constructor(
    private readonly root: string,
    private readonly onPassedOver?: ProviderContext['onPassedOver'],
    private readonly onMade?: (marker: string) => void,
  ) {}

  /** With no final slash, which would make the system follow a link. */
  pathOf(key: string): string {
    return `${this.root === '/' ? '' : this.root}/${key}`.replace(/(?<=.)\/$/, '');
  }

  /** Whether this is a directory, and every step on the way to it is one too. */
  async hasDirectory(marker: string): Promise<boolean> {
    return (await fs.realpath(`${this.pathOf(marker)}/.`).catch(ifMissing)) === this.pathOf(marker);
  }

  /** Undefined unless a marker names a directory, or any other key a plain file. Its directory must be known to be one. */
  async statEntry(key: string): Promise<BigIntStats | undefined> {
    const stats = await fs.lstat(this.pathOf(key), { bigint: true }).catch(ifMissing);
    return (isMarker(key) ? stats?.isDirectory() : stats?.isFile()) ? stats : undefined;
  }

  async stat(key: string): Promise<BigIntStats | undefined> {
    if (await this.hasDirectory(directoryOf(key))) return this.statEntry(key);
    await this.requireRoot();
    return undefined;
  }

  /** Throws if the root is gone, as when its disk is unmounted, so that this is not mistaken for a missing key. */
  async requireRoot(): Promise<void> {
    if (!(await this.hasDirectory(''))) throw new StoreError('no-bucket', `the directory ${this.root} does not exist`);
  }

  async makeDirectory(marker: string): Promise<void> {
    if (await this.hasDirectory(marker)) return;
    if (marker === '') return this.requireRoot();
    const parent = directoryOf(marker.slice(0, -1));
    await this.makeDirectory(parent);
    try {
      await fs.mkdir(this.pathOf(marker));
      this.onMade?.(marker);
    } catch (error) {
      if (errnoOf(error) !== 'EEXIST') throw error;
    }
    if (!(await this.statEntry(marker))) throw new StoreError('invalid', `"${marker}" exists, and is not a directory`);
    await this.syncDirectory(parent);
  }

  async syncDirectory(marker: string): Promise<void> {
    const directory = await fs.open(this.pathOf(marker));
    await directory.sync().finally(() => directory.close());
  }

  /** The keys that start with `prefix` and follow `after`, in order. A directory that is not entered is its marker. */
  async *walk(prefix: string, after: string | undefined, recursive: boolean): AsyncGenerator<string> {
    const directory = directoryOf(prefix);
    if (faultIn(directory) || !(await this.hasDirectory(directory))) return;
    const follows = (key: string) => after === undefined || compareKeys(key, after) > 0;
    if (prefix === directory && follows(directory)) yield directory;

    const entries = (await fs.readdir(this.pathOf(directory), { withFileTypes: true }).catch(ifMissing)) ?? [];
    const keys = entries
      .flatMap((entry) => this.keyOf(directory, entry) ?? [])
      .filter((key) => key.startsWith(prefix) && (follows(key) || after?.startsWith(key)));
    for (const key of keys.sort(compareKeys)) {
      if (recursive && isMarker(key)) yield* this.walk(key, after, recursive);
      else if (follows(key)) yield key;
    }
  }

  private keyOf(directory: string, entry: Dirent): string | undefined {
    const key = directory + entry.name + (entry.isDirectory() ? '/' : '');
    let reason = faultIn(key)?.message;
    if (entry.isSymbolicLink()) reason = 'it is a symbolic link';
    else if (!entry.isFile() && !entry.isDirectory()) reason = 'it is not a plain file';
    else if (key.includes('\uFFFD') && !existsSync(this.pathOf(key))) reason = 'its name is not UTF-8';
    if (reason === undefined) return key;
    if (key !== PRIVATE_DIRECTORY) this.onPassedOver?.(key, reason);
    return undefined;
  }
}
