// The open files, under the numbers that libfuse knows them by.
import type { FileSystem, HandleId, NodeId } from '../../vfs/api.js';
import { FsError } from '../../vfs/errors.js';
import { isBelow } from './paths.js';

export interface OpenFile {
  /** libfuse has one kernel inode, and so one page cache, for each path. */
  path: string;
  /** Holds one reference. */
  readonly node: NodeId;
  readonly handle: HandleId;
  /** Whether it bypasses the page cache. */
  readonly direct: boolean;
}

/** fuse-native passes the number as an int32, and takes 0 for none. */
const MAX_NUMBER = 2 ** 31 - 1;

export class OpenFiles {
  private readonly files = new Map<number, OpenFile>();
  private last = 0;

  constructor(private readonly fs: FileSystem) {}

  add(file: OpenFile): number {
    do this.last = (this.last % MAX_NUMBER) + 1;
    while (this.files.has(this.last));
    this.files.set(this.last, file);
    return this.last;
  }

  find(number: number): OpenFile | undefined {
    return this.files.get(number);
  }

  get(number: number): OpenFile {
    const file = this.find(number);
    if (!file) throw new FsError('EBADF');
    return file;
  }

  at(path: string): OpenFile[] {
    return [...this.files.values()].filter((file) => file.path === path);
  }

  renamed(from: string, to: string): void {
    for (const file of this.files.values()) {
      if (file.path === from || isBelow(file.path, from)) file.path = to + file.path.slice(from.length);
    }
  }

  release(number: number): void {
    const { handle, node } = this.get(number);
    this.files.delete(number);
    this.fs.release(handle);
    this.fs.forget(node, 1);
  }

  releaseAll(): void {
    for (const number of this.files.keys()) this.release(number);
  }
}
