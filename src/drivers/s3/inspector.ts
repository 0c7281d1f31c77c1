// Describes objects, with their properties and checksums, and keeps what their replies show about the bucket.
import type { Call, DescribedObject, ObjectInfo } from '../../store/driver.js';
import { ifFound, isStoreError } from '../../store/errors.js';
import type { ReplyHead } from '../network/reply-parser.js';
import type { Context } from './context.js';
import { checksumIn, versionIdOf } from './objects.js';
import { needsNaming, usesKms, valuesIn } from './properties.js';
import type { Reader } from './reader.js';

const WITH_CHECKSUM = { 'x-amz-checksum-mode': 'ENABLED' };

export class Inspector {
  /** Whether an object has been seen with a KMS key or a redirect, which a listing does not show. */
  hasHiddenProperties = false;
  private hasKms = false;

  constructor(
    private readonly context: Context,
    private readonly reader: Reader,
    private readonly hasCustomerKey: boolean,
    public asksForChecksums: boolean,
  ) {}

  async head(key: string, call?: Call): Promise<DescribedObject> {
    const { object, reply } = await this.inspect(key, call);
    const properties = { store: this.context.identity, key, values: valuesIn(reply) };
    const checksum = checksumIn(reply);
    const currentVersionId = versionIdOf(reply);
    return {
      ...this.seen(object, reply),
      properties,
      ...(checksum && { checksum }),
      ...(currentVersionId && { currentVersionId }),
    };
  }

  async versionNow(key: string, call?: Call): Promise<string | undefined> {
    return (await ifFound(this.reader.head(key, call)))?.version;
  }

  /** Under a KMS key or a customer's, an ETag has the shape of a digest and is none. */
  seen<T extends ObjectInfo>(object: T, reply: ReplyHead): T {
    const values = valuesIn(reply);
    this.hasKms ||= usesKms(values);
    this.hasHiddenProperties ||= needsNaming(values);
    if (this.hasCustomerKey || usesKms(values)) delete object.contentId;
    return object;
  }

  /** A listing does not say which objects are encrypted so. */
  listed(objects: ObjectInfo[]): void {
    if (this.hasCustomerKey || this.hasKms) for (const object of objects) delete object.contentId;
  }

  private async inspect(key: string, call?: Call) {
    // For an object under a KMS key, the checksum costs a call to KMS, and needs the right to decrypt.
    if (!this.asksForChecksums || (this.hasKms && !call?.onChecksum)) return this.reader.inspect(key, call);
    try {
      return await this.reader.inspect(key, call, WITH_CHECKSUM);
    } catch (error) {
      if (!isStoreError(error, 'denied', 'invalid', 'unsupported')) throw error;
      const found = await this.reader.inspect(key, call);
      this.asksForChecksums = error.kind === 'denied';
      return found;
    }
  }
}
