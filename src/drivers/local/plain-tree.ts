// Walks an ordinary directory for the commands. Unlike `Tree`, which serves a mount and must never block, it makes
// synchronous calls: a trip to the thread pool costs ten times what a cached lstat does.
import { existsSync, lstatSync, readdirSync, realpathSync, statSync, type BigIntStats, type Dirent } from 'node:fs';
import { ancestorsOf, compareKeys, directoryOf } from '../../store/keys.js';
import { faultIn, ifMissing, isMarker, PRIVATE_DIRECTORY, toStoreError } from './tree.js';

/** A symbolic link is passed over, shown as a file whose bytes are its target, or shown as what it leads to. */
export type Symlinks = 'skip' | 'keep' | 'follow';

export interface Walk {
  prefix: string;
  recursive?: boolean;
  startAfter?: string;
  /** Directories whose entries the caller does not want. Their markers are still listed. */
  prunes?: (marker: string) => boolean;
}

/** A key of this many characters fits every limit, even at three bytes each. */
const SHORT_KEY = 85;

export const IS_A_LINK = 'it is a symbolic link';

/** No key reaches the disk unchecked, and every failure is a `StoreError`. */
export async function checked<T>(key: string, work: () => Promise<T> | T): Promise<T> {
  try {
    const fault = faultIn(key);
    if (fault) throw fault;
    return await work();
  } catch (error) {
    throw toStoreError(error);
  }
}

function orMissing<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    ifMissing(error);
    return undefined;
  }
}

export class PlainTree {
  /** `root` is an absolute path with no symbolic link in it. */
  constructor(
    private readonly root: string,
    readonly symlinks: Symlinks = 'skip',
    private readonly onPassedOver?: (key: string, reason: string) => void,
  ) {}

  /** With no final slash, which would make the system follow a link. */
  pathOf(key: string): string {
    if (key === '') return this.root;
    return `${this.root === '/' ? '' : this.root}/${isMarker(key) ? key.slice(0, -1) : key}`;
  }

  /** Whether this is a directory, and no step on the way to it is a link. */
  hasDirectory(marker: string): boolean {
    return orMissing(() => realpathSync.native(`${this.pathOf(marker)}/.`)) === this.pathOf(marker);
  }

  /** Whether the key itself is a link, and none leads to it. */
  isLink(key: string): boolean {
    const isLink = orMissing(() => lstatSync(this.pathOf(key)).isSymbolicLink()) ?? false;
    return isLink && this.hasDirectory(directoryOf(key.replace(/\/$/, '')));
  }

  /** Undefined unless the key names what a walk would show. Its directory must be one that a walk has entered. */
  statEntry(key: string): BigIntStats | undefined {
    const stat = this.symlinks === 'follow' ? statSync : lstatSync;
    const stats = orMissing(() => stat(this.pathOf(key), { bigint: true, throwIfNoEntry: false }));
    if (isMarker(key)) return stats?.isDirectory() ? stats : undefined;
    return stats?.isFile() || (this.symlinks === 'keep' && stats?.isSymbolicLink()) ? stats : undefined;
  }

  stat(key: string): BigIntStats | undefined {
    return this.symlinks === 'follow' || this.hasDirectory(directoryOf(key)) ? this.statEntry(key) : undefined;
  }

  /** Yields keys in the order of a bucket. It holds the names of one directory at each level. */
  *walk(request: Walk): Generator<string> {
    const directory = directoryOf(request.prefix);
    if (!faultIn(directory) && this.stat(directory)) yield* this.enter(directory, request);
  }

  private *enter(directory: string, request: Walk): Generator<string> {
    const { prefix, recursive, startAfter, prunes } = request;
    const isDue = (key: string) =>
      key.startsWith(prefix) && (startAfter === undefined || compareKeys(key, startAfter) > 0);
    if (isDue(directory)) yield directory;
    if (prunes?.(directory)) return;

    // A directory sorts as `name/`: after `name.txt` and before `name0`.
    for (const key of this.keysIn(directory).sort(compareKeys)) {
      if (!recursive || !isMarker(key)) {
        if (isDue(key)) yield key;
      } else if (isDue(key) || (key.startsWith(prefix) && startAfter?.startsWith(key))) {
        yield* this.enter(key, request);
      }
    }
  }

  private keysIn(directory: string): string[] {
    const entries = orMissing(() => readdirSync(this.pathOf(directory), { withFileTypes: true })) ?? [];
    const keys: string[] = [];
    for (const entry of entries) {
      const name = directory + entry.name;
      const isFollowed = this.symlinks === 'follow' && entry.isSymbolicLink();
      const found = isFollowed ? orMissing(() => statSync(this.pathOf(name))) : entry;
      const key = found?.isDirectory() ? `${name}/` : name;
      const loops = isFollowed && isMarker(key) && this.leadsBack(key);
      const reason = loops ? 'it is a symbolic link to a directory above it' : this.objectionTo(key, found);
      if (reason === undefined) keys.push(key);
      else if (key !== PRIVATE_DIRECTORY) this.onPassedOver?.(key, reason);
    }
    return keys;
  }

  private objectionTo(key: string, found?: Pick<Dirent, 'isFile' | 'isDirectory' | 'isSymbolicLink'>) {
    if (!found) return 'it is a symbolic link that leads nowhere';
    if (found.isSymbolicLink()) {
      if (this.symlinks === 'skip') return IS_A_LINK;
    } else if (!found.isFile() && !found.isDirectory()) {
      return 'it is not a plain file';
    }
    if (key.includes('\uFFFD') && !existsSync(this.pathOf(key))) return 'its name is not UTF-8';
    return key.length > SHORT_KEY || key.startsWith('.') ? faultIn(key)?.message : undefined;
  }

  /** Whether a link leads to a directory that holds any step of the way to it, so that a walk would never end. */
  private leadsBack(marker: string): boolean {
    const realPathOf = (key: string) => `${realpathSync.native(this.pathOf(key))}/`.replace('//', '/');
    return ['', ...ancestorsOf(marker)].some((above) => realPathOf(above).startsWith(realPathOf(marker)));
  }
}
