// Copies a blob block by block: inside the service where it allows that, and otherwise through this process.
import { LRUCache } from 'lru-cache';
import type { ByteRange, Call, MultipartUpload, ObjectInfo, ObjectRef, WriteOptions } from '../../store/driver.js';
import { isStoreError, type StoreError } from '../../store/errors.js';
import { Semaphore } from '../../support/semaphore.js';
import { MiB } from '../../support/units.js';
import { fanOut } from '../exchange.js';
import type { Blobs } from './blobs.js';
import { MAX_BLOCKS } from './blocks.js';

const BLOCK_SIZE = 8 * MiB;
const RELAY_MEMORY = 32 * MiB;
const REMEMBERED_COPIES = 1000;

interface Progress {
  upload: MultipartUpload;
  /** By block number, with gaps. */
  ids: (string | undefined)[];
  relays: boolean;
}

export class BlockCopier {
  /** A retry goes on from the blocks that are staged already. */
  private readonly unfinished = new LRUCache<string, Progress>({ max: REMEMBERED_COPIES });
  private readonly memory = new Semaphore(RELAY_MEMORY);
  private readonly waiting = new Set<{ call?: Call }>();

  constructor(
    private readonly blobs: Blobs,
    private readonly onRefusal: (error: StoreError) => void,
  ) {}

  /** For a source that the service has refused to read. */
  relay(source: ObjectRef, name: string, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    if (source.size > BLOCK_SIZE) return this.copy(source, name, options, call, true);
    const whole = { offset: 0, length: source.size };
    return this.download(source, whole, (bytes, own) => this.blobs.put(name, [bytes], options, own), call);
  }

  async copy(source: ObjectRef, name: string, options: WriteOptions, call?: Call, relays = false): Promise<ObjectInfo> {
    const job = JSON.stringify([source.key, source.version, name]);
    const progress = this.unfinished.get(job) ?? { upload: this.blobs.begin(name, options), ids: [], relays };
    this.unfinished.set(job, progress);
    try {
      const ids = await fanOut([...blocksOf(source).entries()], call, async ([number, range]) => {
        return (progress.ids[number] ??= await this.stage(progress, source, range, call));
      });
      const copy = await this.blobs.commit(progress.upload, ids, source.size, options, call);
      this.unfinished.delete(job);
      return copy;
    } catch (error) {
      if (!isStoreError(error, 'aborted', 'unavailable', 'throttled')) this.unfinished.delete(job);
      throw error;
    }
  }

  private async stage(progress: Progress, source: ObjectRef, range: ByteRange, call?: Call): Promise<string> {
    try {
      if (!progress.relays) return await this.blobs.stageFrom(progress.upload, source, range, call);
    } catch (error) {
      if (!isStoreError(error, 'unsupported')) throw error;
      progress.relays = true;
      this.onRefusal(error);
    }
    return this.download(source, range, (bytes, own) => this.blobs.stage(progress.upload, [bytes], own), call);
  }

  /** A relay that waits for memory is not stalled, so it shares the progress of those that hold it. */
  private async download<T>(
    source: ObjectRef,
    range: ByteRange,
    upload: (bytes: Buffer, call: Call) => Promise<T>,
    call?: Call,
  ): Promise<T> {
    const waiter = { call };
    const onProgress = () => {
      call?.onProgress?.();
      for (const other of this.waiting) other.call?.onProgress?.();
    };
    const own = { signal: call?.signal, onProgress };
    this.waiting.add(waiter);
    return this.memory.run(async () => {
      this.waiting.delete(waiter);
      const bytes = Buffer.allocUnsafe(range.length);
      let filled = 0;
      const sink = (chunk: Uint8Array) => {
        bytes.set(chunk, filled);
        filled += chunk.length;
      };
      if (range.length > 0) await this.blobs.read(source, range, sink, own);
      return upload(bytes, own);
    }, range.length);
  }
}

function blocksOf({ size }: ObjectRef): ByteRange[] {
  const length = Math.max(BLOCK_SIZE, Math.ceil(size / MAX_BLOCKS));
  return Array.from({ length: Math.ceil(size / length) }, (_, number) => ({
    offset: number * length,
    length: Math.min(length, size - number * length),
  }));
}
