// The objects of one run of `doctor --write`. Their keys share a random start, so no object of the user's is touched.
import { randomBytes } from 'node:crypto';
import type { Driver, MultipartUpload, ObjectInfo, ObjectRef, WriteOptions } from '../../store/driver.js';

export const PLAIN: WriteOptions = { details: { headers: {}, metadata: {} } };

export async function readBytes(driver: Driver, object: ObjectRef, offset = 0, length = object.size): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await driver.read(object, { offset, length }, (chunk) => chunks.push(Buffer.from(chunk)));
  return Buffer.concat(chunks);
}

export class Scratch {
  /** Not a directory, which would outlive its files on a local disk or in a hierarchical namespace. */
  readonly prefix = `.bucketmount-doctor-${randomBytes(6).toString('hex')}-`;
  private readonly keys: string[] = [];
  private readonly uploads: MultipartUpload[] = [];

  constructor(readonly driver: Driver) {}

  newKey(): string {
    const key = `${this.prefix}${this.keys.length}`;
    this.keys.push(key);
    return key;
  }

  put(text: string, options = PLAIN, key = this.newKey()): Promise<ObjectInfo> {
    return this.driver.put(key, [Buffer.from(text)], options);
  }

  async text(key: string): Promise<string> {
    return String(await readBytes(this.driver, await this.driver.head(key)));
  }

  /** Creates an object, overwrites it, and returns the first version. */
  async staleObject(): Promise<ObjectInfo> {
    const stale = await this.put('older');
    await this.put('newer', PLAIN, stale.key);
    return stale;
  }

  async beginUpload(key = this.newKey()): Promise<MultipartUpload> {
    const upload = await this.driver.beginUpload(key, PLAIN);
    this.uploads.push(upload);
    return upload;
  }

  /** Attempts every clean-up step, then throws the first failure. */
  async clear(): Promise<void> {
    const aborts = await Promise.allSettled(this.uploads.map((upload) => this.driver.abortUpload(upload)));
    const deletions = await Promise.allSettled(
      this.keys.map(async (key) => {
        for (const error of (await this.driver.delete([{ key }])).values()) throw error;
      }),
    );
    for (const outcome of [...deletions, ...aborts]) if (outcome.status === 'rejected') throw outcome.reason;
  }
}
