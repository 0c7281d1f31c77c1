// Copies an object of any size: inside a store where that can, and else through a little memory.
import { createHash } from 'node:crypto';
import { mapConcurrently } from '../support/concurrency.js';
import { ignore } from '../support/promises.js';
import { Semaphore } from '../support/semaphore.js';
import { MiB } from '../support/units.js';
import type {
  ByteRange,
  Call,
  Driver,
  MultipartUpload,
  ObjectInfo,
  ObjectRef,
  UploadedPart,
  WriteOptions,
} from '../store/driver.js';
import { ifFound, isStoreError } from '../store/errors.js';
import { sourceChanged } from '../store/expectation.js';
import { withGrace } from '../store/wrappers/doubt.js';

const PART_SIZE = 8 * MiB;
const PARALLEL_PARTS = 4;
const COPIED_PART_SIZE = 256 * MiB;
const PARALLEL_COPIED_PARTS = 8;

/** The MD5 of each range of an object, in order. */
type Digests = { range: ByteRange; md5: Buffer }[];

export interface Copy {
  object: ObjectInfo;
  sent: Digests;
}

const md5Of = (bytes: Uint8Array) => createHash('md5').update(bytes).digest();

function rangesFor(size: number, partSize: number, { capabilities: { multipart } }: Driver): ByteRange[] {
  const usual = Math.min(Math.max(partSize, multipart.minPartSize), multipart.maxPartSize);
  const step = Math.max(usual, Math.ceil(size / multipart.maxParts));
  return Array.from({ length: Math.ceil(size / step) }, (_, index) => ({
    offset: index * step,
    length: Math.min(step, size - index * step),
  }));
}

async function download(from: Driver, source: ObjectRef, range: ByteRange, call?: Call): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(range.length);
  let filled = 0;
  const sink = (chunk: Uint8Array) => {
    bytes.set(chunk, filled);
    filled += chunk.length;
  };
  try {
    if (range.length > 0) await from.read(source, range, sink, call);
    else if ((await ifFound(from.head(source.key, call)))?.version !== source.version) throw sourceChanged(source);
  } catch (error) {
    throw isStoreError(error, 'precondition', 'not-found') ? sourceChanged(source, error) : error;
  }
  return bytes;
}

/** An upload is aborted however it fails. Its beginning outlives a cancellation, since only the reply names it. */
async function inParts(
  store: Driver,
  key: string,
  options: WriteOptions,
  send: (upload: MultipartUpload) => Promise<UploadedPart[]>,
  call?: Call,
): Promise<ObjectInfo> {
  const upload = await withGrace(call, (own) => store.beginUpload(key, options, own));
  try {
    return await store.completeUpload(upload, await send(upload), options, call);
  } catch (error) {
    await withGrace(call, (own) => store.abortUpload(upload, own)).catch(ignore);
    throw error;
  }
}

export class Copier {
  /** A copy holds it only while it reads and writes one part, so none waits on another. */
  private readonly memory = new Semaphore(PARALLEL_PARTS * PART_SIZE);

  /** Passes the bytes through this process, and notes their digests. `beforeCommit` runs before the last request. */
  async relay(
    from: Driver,
    source: ObjectRef,
    to: Driver,
    key: string,
    options: WriteOptions,
    call?: Call,
    beforeCommit?: () => Promise<void>,
  ): Promise<Copy> {
    const sent: Digests = [];
    const carry = <T>(range: ByteRange, index: number, send: (bytes: Buffer) => Promise<T>) =>
      this.memory.run(async () => {
        const bytes = await download(from, source, range, call);
        sent[index] = { range, md5: md5Of(bytes) };
        return send(bytes);
      }, range.length);
    const ranges = rangesFor(source.size, PART_SIZE, to);
    const putWhole = async (bytes: Buffer) => {
      await beforeCommit?.();
      return to.put(key, [bytes], options, call);
    };
    const putParts = async (upload: MultipartUpload) => {
      const parts = await mapConcurrently([...ranges.entries()], PARALLEL_PARTS, ([index, range]) =>
        carry(range, index, (bytes) => to.putPart(upload, index + 1, [bytes], call)),
      );
      await beforeCommit?.();
      return parts;
    };
    const whole = { offset: 0, length: source.size };
    const object = await (ranges.length > 1 ? inParts(to, key, options, putParts, call) : carry(whole, 0, putWhole));
    return { object, sent };
  }

  /** By the store's own copy where it can make one, in parts if need be. */
  async within(store: Driver, source: ObjectRef, key: string, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    if (source.size <= store.capabilities.maxCopySize) return store.copy(source, key, options, call);
    const near = { ...options, near: source.version };
    const copyParts = (upload: MultipartUpload) =>
      mapConcurrently(
        [...rangesFor(source.size, COPIED_PART_SIZE, store).entries()],
        PARALLEL_COPIED_PARTS,
        ([index, range]) => store.copyPart(upload, index + 1, source, range, call),
      );
    try {
      return await inParts(store, key, near, copyParts, call);
    } catch (error) {
      if (!isStoreError(error, 'unsupported')) throw error;
      return (await this.relay(store, source, store, key, near, call)).object;
    }
  }
}

/** Whether the store's own name for the bytes is an MD5 of what was sent, in one of the forms that stores use. */
function vouchesFor({ object, sent }: Copy): boolean {
  const digests = sent.map(({ md5 }) => md5);
  const names =
    digests.length === 1
      ? digests.flatMap((md5) => [md5.toString('hex'), md5.toString('base64')])
      : [`${md5Of(Buffer.concat(digests)).toString('hex')}-${digests.length}`];
  return object.contentId?.split(' ').some((id) => names.includes(id)) ?? false;
}

async function digestOf(store: Driver, object: ObjectRef, range: ByteRange, call?: Call): Promise<Buffer> {
  const hash = createHash('md5');
  if (range.length > 0) await store.read(object, range, (chunk) => hash.update(chunk), call);
  return hash.digest();
}

/** Whether the store holds the bytes that were sent. It reads them back unless the store's checksum shows it. */
export async function isIntact(store: Driver, copy: Copy, call?: Call): Promise<boolean> {
  if (vouchesFor(copy)) return true;
  const matches = await mapConcurrently(copy.sent, PARALLEL_PARTS, async ({ range, md5 }) =>
    md5.equals(await digestOf(store, copy.object, range, call)),
  );
  return matches.every(Boolean);
}

/** Compares two objects by reading both. */
export async function haveEqualBytes(a: [Driver, ObjectRef], b: [Driver, ObjectRef], call?: Call): Promise<boolean> {
  if (a[1].size !== b[1].size) return false;
  const whole = { offset: 0, length: a[1].size };
  const [first, second] = await Promise.all([digestOf(...a, whole, call), digestOf(...b, whole, call)]);
  return first.equals(second);
}
