import fs from 'node:fs';
import { promisify } from 'node:util';
import { sliceChunks } from '../../support/chunks.js';
import { KiB } from '../../support/units.js';

const readv = promisify(fs.readv);
const write = promisify(fs.write);

/** Up to this size, a trip to the thread pool costs more than the copy through the page cache does. */
const INLINE_IO = 64 * KiB;

/** A sparse local file. It is made by the first write, and holds a descriptor only while it is in use. */
export class StagingFile {
  private descriptor: number | undefined;
  private users = 0;

  constructor(
    readonly path: string,
    public exists = false,
  ) {}

  /** Keeps the descriptor open between calls, until `unpin`. */
  pin(): void {
    this.users++;
  }

  unpin(): void {
    if (--this.users > 0 || this.descriptor === undefined) return;
    fs.closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  write(offset: number, data: Uint8Array): Promise<void> {
    return this.use(async (fd) => {
      for (let done = 0; done < data.length;) {
        const rest = data.length - done;
        if (rest <= INLINE_IO) done += fs.writeSync(fd, data, done, rest, offset + done);
        else done += (await write(fd, data, done, rest, offset + done)).bytesWritten;
      }
    });
  }

  read(offset: number, length: number, into: readonly Uint8Array[]): Promise<void> {
    return this.use(async (fd) => {
      for (let done = 0; done < length;) {
        const views = sliceChunks(into, done, length - done);
        const inline = length - done <= INLINE_IO;
        const count = inline
          ? fs.readvSync(fd, views, offset + done)
          : (await readv(fd, views, offset + done)).bytesRead;
        if (count === 0) throw new Error(`the staging file ${this.path} has lost its end`);
        done += count;
      }
    });
  }

  private async use(task: (fd: number) => Promise<void>): Promise<void> {
    this.pin();
    try {
      this.descriptor ??= fs.openSync(this.path, this.exists ? 'r+' : 'wx+', 0o600);
      this.exists = true;
      await task(this.descriptor);
    } finally {
      this.unpin();
    }
  }
}
