// Checks the download of a whole object against the checksum that its store gives.
import { createDigest, type Checksum, type Digest } from '../store/checksum.js';
import type { ByteRange, Call, Driver, ObjectInfo } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { allFinished, ignore } from '../support/promises.js';
import { readInto, type Payload } from './payloads.js';

/** Reads may overlap in time. If they are begun in order and cover the object, the last one fails on a mismatch. */
export class VerifiedDownload {
  private expected: Checksum | undefined;
  private digest: Digest | undefined;
  /** Where the next read must start. Undefined once the download can no longer be checked. */
  private nextOffset: number | undefined;
  private hashed: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly driver: Driver,
    private readonly object: ObjectInfo,
  ) {
    this.expected = object.checksum;
    if (driver.capabilities.verifiesUploads !== false) this.nextOffset = 0;
  }

  async read(range: ByteRange, to: readonly Uint8Array[], call: Call): Promise<void> {
    const { driver, object } = this;
    const end = range.offset + range.length;
    this.nextOffset = range.offset === this.nextOffset ? end : undefined;
    if (this.nextOffset === undefined) return readInto(driver, object, range, to, call);

    const arrived = range.offset === 0 ? this.readFirst(range, to, call) : readInto(driver, object, range, to, call);
    this.hashed = allFinished([this.hashed, arrived]).then(() => {
      for (const chunk of to) this.digest?.update(chunk);
      if (end === object.size) this.check();
    });
    await this.hashed;
  }

  private async readFirst(range: ByteRange, to: readonly Uint8Array[], call: Call): Promise<void> {
    const { driver, object } = this;
    const onChecksum = (checksum: Checksum) => (this.expected ??= checksum);
    // S3 gives a checksum neither in a listing nor with a part of an object.
    const mustAsk = !this.expected && !object.details && range.length < object.size;
    const head = mustAsk ? driver.head(object.key, call).catch(ignore) : undefined;
    await readInto(driver, object, range, to, this.expected ? call : { ...call, onChecksum });
    const described = await head;
    if (described?.version === object.version) this.expected ??= described.checksum;
    if (this.expected) this.digest = await createDigest(this.expected.algorithm);
  }

  private check(): void {
    const { expected, digest } = this;
    if (!expected || digest?.finish() === expected.value) return;
    const message = `the bytes that arrived do not match the store's ${expected.algorithm} checksum`;
    throw new StoreError('unavailable', `${message}. Try again, or take them as they are with --checksums off`);
  }
}

/** An object in another store. Each pass over it, from its start, is checked. */
export function payloadOfDownload(
  driver: Driver,
  object: ObjectInfo,
  call: Call,
  onRead?: (bytes: number) => void,
): Payload {
  let download = new VerifiedDownload(driver, object);
  return {
    size: object.size,
    async fill([start, end], chunks) {
      if (start === 0) download = new VerifiedDownload(driver, object);
      await download.read({ offset: start, length: end - start }, chunks, call);
      onRead?.(end - start);
    },
  };
}
