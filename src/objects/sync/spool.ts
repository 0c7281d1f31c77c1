import { randomUUID } from 'node:crypto';
import fs, { type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { toStoreError } from '../../drivers/local/tree.js';

const HELD_ITEMS = 1000;

/** A list of plain data that is written once and then read once. It overflows into an unlinked temporary file. */
export class Spool<T> {
  private held: T[] = [];
  private file: FileHandle | undefined;
  length = 0;

  async add(item: T): Promise<void> {
    this.length++;
    if (this.held.push(item) < HELD_ITEMS) return;
    try {
      this.file ??= await openUnlinked();
      await this.file.appendFile(`${JSON.stringify(this.held.splice(0))}\n`);
    } catch (error) {
      throw toStoreError(error);
    }
  }

  async *items(): AsyncGenerator<T> {
    for await (const line of this.file?.readLines({ start: 0, autoClose: false }) ?? []) yield* JSON.parse(line) as T[];
    yield* this.held;
  }

  async close(): Promise<void> {
    await this.file?.close();
  }
}

async function openUnlinked(): Promise<FileHandle> {
  const path = join(tmpdir(), `bucketmount-${randomUUID()}`);
  const file = await fs.open(path, 'ax+', 0o600);
  await fs.unlink(path);
  return file;
}
