// Picks the way to copy a blob. Copy Blob takes neither an encryption scope nor a customer's key. The From URL calls
// do, but the service reads their source as a client would, and a firewall or a SAS bound to an address may stop it.
import type { Call, CopyOptions, DescribedObject, ObjectInfo, ObjectRef, WriteOptions } from '../../store/driver.js';
import { inheritedFrom } from '../../store/driver.js';
import { isStoreError, requireExpected, StoreError } from '../../store/errors.js';
import type { Log } from '../../support/log.js';
import { MiB } from '../../support/units.js';
import type { Blobs } from './blobs.js';
import { BlockCopier } from './block-copier.js';
import type { AzureSettings, Carried } from './carrier.js';
import type { Container } from './container.js';
import { conditionsFor, digestOf, stamped, storageClassFor, type Stamp } from './conversions.js';
import type { BeginCopy } from './copies.js';
import { hasCode } from './errors.js';
import type { Values } from './properties.js';

/** Put Blob From URL says nothing until it is done, so a larger blob goes in blocks, which show progress. */
const MAX_COPY_FROM_URL = 256 * MiB;

export class Copier {
  private readonly blocks: BlockCopier;
  private hasToldOfRefusal = false;

  constructor(
    private readonly container: Container,
    private readonly blobs: Blobs,
    private readonly settings: AzureSettings,
    private readonly log: Log,
  ) {
    this.blocks = new BlockCopier(blobs, (error) => this.tell(error));
  }

  async copy(source: ObjectRef, name: string, options: CopyOptions, call?: Call): Promise<ObjectInfo> {
    // This tells what to carry over, and also what the copy will be, so the target needs no HEAD.
    const current = await this.blobs.requireSource(source, call);
    const { details = current.details } = options;
    if (name === source.key) {
      requireExpected(name, options.expect, source.version);
      return this.blobs.identify(await this.blobs.setDetails(current, details, call), call);
    }
    // Copying it to an online tier would start a restore, which takes hours and is billed.
    if (current.storageClass === 'Archive') {
      throw new StoreError('archived', `${source.key} is archived, and must be restored before it can be copied`);
    }
    const write = { ...options, details, inherit: inheritedFrom(current, { newBytes: false }).inherit };
    return this.transfer(current, name, write, call).catch((error: unknown) => this.blobs.blame(source, error, call));
  }

  private async transfer(source: DescribedObject, name: string, options: WriteOptions, call?: Call) {
    const values: Values = source.properties?.values ?? {};
    const encryptionScope = this.blobs.scopeFor(options);
    const isEncrypted = encryptionScope !== undefined || this.settings.customerProvidedKey !== undefined;
    if (isEncrypted && source.size > MAX_COPY_FROM_URL) return this.blocks.copy(source, name, options, call);

    const send = async (carried: Carried): Promise<DescribedObject> => {
      const stamp = await (isEncrypted
        ? this.putFromUrl(source, name, options, carried, call)
        : this.copyBlob(source, name, options, carried, call));
      // A copy takes its source's headers, and its metadata too unless it is given some.
      const { metadata } = Object.keys(carried.metadata).length > 0 ? options.details : source.details;
      return {
        key: name,
        size: source.size,
        ...stamped(stamp),
        ...storageClassFor(carried.tier),
        ...digestOf(stamp.contentMD5 ?? Buffer.from(source.contentId ?? '', 'base64')),
        details: { headers: source.details.headers, metadata },
      };
    };
    let copy: DescribedObject;
    try {
      copy = await this.blobs.write(name, options, send, call);
    } catch (error) {
      if (!isStoreError(error, 'unsupported') && !hasCode(error, 'CannotVerifyCopySource')) throw error;
      if (error.retryable || error.kind === 'archived') throw error;
      // The service also reports a source that it may not read as missing.
      await this.blobs.requireSource(source, call);
      this.tell(error);
      return this.blocks.relay(source, name, options, call);
    }
    const detailed = await this.blobs.setDetails(copy, options.details, call, { ...values, encryptionScope });
    const result = await this.blobs.identify(detailed, call);
    this.blobs.copies.forget(name);
    return result;
  }

  private putFromUrl(source: ObjectRef, name: string, { expect }: CopyOptions, carried: Carried, call?: Call) {
    return this.container.send(name, call, async () => {
      const { url, ...access } = await this.blobs.sourceFor(source);
      return this.container.blob(name).syncUploadFromURL(url, {
        ...carried,
        ...access,
        abortSignal: call?.signal,
        customerProvidedKey: this.settings.customerProvidedKey,
        conditions: conditionsFor(expect),
        sourceConditions: conditionsFor(source.version),
      });
    });
  }

  private copyBlob(
    source: ObjectRef,
    name: string,
    options: CopyOptions,
    carried: Carried,
    call?: Call,
  ): Promise<Stamp> {
    const request = { ...carried, abortSignal: call?.signal, sourceConditions: conditionsFor(source.version) };
    const begin: BeginCopy = async (expect) => {
      const { url } = this.container.blob(source.key);
      const poller = await this.container.send(name, call, () =>
        this.container.blob(name).beginCopyFromURL(url, { ...request, conditions: conditionsFor(expect) }),
      );
      return poller.getOperationState();
    };
    return this.blobs.copies.run(source, name, options, begin, call);
  }

  private tell(refusal: StoreError): void {
    if (!this.hasToldOfRefusal) this.log.info(`blobs will be copied by download and upload: ${refusal.message}`);
    this.hasToldOfRefusal = true;
  }
}
