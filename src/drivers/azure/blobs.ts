// Single-blob calls, by stored blob name, with the store's tier and encryption settings applied.
import type { CpkInfo } from '@azure/storage-blob';
import { isDeepStrictEqual } from 'node:util';
import type {
  Body,
  ByteRange,
  Call,
  CopyOptions,
  DescribedObject,
  ObjectDetails,
  ObjectInfo,
  ObjectRef,
  Sink,
  WriteOptions,
} from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { ifFound, isStoreError, requireExpected, sourceChanged, StoreError } from '../../store/errors.js';
import { readRange } from '../exchange.js';
import { contentIdOfBlocks } from './blocks.js';
import type { Container } from './container.js';
import { Copies, type BeginCopy } from './copies.js';
import { blobHeadersFor, conditionsFor, contentIdOf, describe, versionOf, type Stamp } from './conversions.js';
import { signalFor, type Transfer } from './transport.js';

export const TIERS = ['Hot', 'Cool', 'Cold', 'Archive'];
/** The SDK signs only a body's length, so it gets this placeholder. The transport sends the real bytes. */
const BODY_IN_TRANSFER = '';

export interface AzureSettings {
  tier?: string;
  encryptionScope?: string;
  customerProvidedKey?: CpkInfo;
}

export class Blobs {
  private readonly copies: Copies;

  constructor(
    private readonly container: Container,
    private readonly settings: AzureSettings,
  ) {
    this.copies = new Copies(container, (name, call) => this.properties(name, call));
  }

  /** Copy Blob supports neither customer keys nor encryption scopes. Put Blob From URL does, but for smaller blobs. */
  get copiesFromUrl(): boolean {
    return this.settings.encryptionScope !== undefined || this.settings.customerProvidedKey !== undefined;
  }

  async head(name: string, call?: Call): Promise<DescribedObject> {
    const properties = await this.properties(name, call);
    await this.copies.requireSettled(name, properties, call);
    return describe(name, properties, properties.metadata);
  }

  /** Adds a content id to a blob that we committed in blocks, at the price of a request. */
  async identify<T extends ObjectInfo>(object: T, call?: Call): Promise<T> {
    if (object.contentId !== undefined || object.size === 0) return object;
    try {
      const list = await this.container.send(object.key, call, () =>
        this.container.blob(object.key).getBlockList('committed', { abortSignal: call?.signal }),
      );
      if (versionOf(list) !== object.version) return object;
      return { ...object, ...contentIdOfBlocks(list.committedBlocks?.map(({ name }) => name) ?? []) };
    } catch (error) {
      if (!isStoreError(error) || error.retryable || error.kind === 'aborted') throw error;
      return object;
    }
  }

  read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    const { key, version, versionId } = object;
    const blob = () => (versionId ? this.container.blob(key).withVersion(versionId) : this.container.blob(key));
    return readRange(object, range, sink, call, {
      send: (receive) => {
        const options = { ...this.common(call, { receive }), conditions: conditionsFor(version) };
        return this.container.send(key, call, () => blob().download(range.offset, range.length, options));
      },
      verify: ({ headers }) => requireExpected(key, version, versionOf({ etag: headers.get('etag') })),
    });
  }

  async put(name: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    const size = sizeOf(body);
    const reply = await this.container.send(name, call, () =>
      this.container.blob(name).upload(BODY_IN_TRANSFER, size, this.writing(options, call, { body })),
    );
    return { ...this.written(name, size, reply, options), ...contentIdOf(reply.contentMD5) };
  }

  async stage(name: string, id: string, body: Body, call?: Call): Promise<void> {
    await this.container.send(name, call, () =>
      this.container.blob(name).stageBlock(id, BODY_IN_TRANSFER, sizeOf(body), this.common(call, { body })),
    );
  }

  async stageFrom(name: string, id: string, source: ObjectRef, range: ByteRange, call?: Call): Promise<void> {
    await this.container.send(name, call, async () => {
      const { url, sourceAuthorization } = await this.container.authorizeSource(source.key);
      await this.container.blob(name).stageBlockFromURL(id, url, range.offset, range.length, {
        ...this.common(call),
        sourceAuthorization,
        sourceCustomerProvidedKey: this.settings.customerProvidedKey,
      });
    });
    // The SDK sends no source condition, so check afterwards. ETags never recur, so a match held throughout the copy.
    await this.requireSource(source, call);
  }

  async commit(name: string, ids: string[], size: number, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    const reply = await this.container.send(name, call, () =>
      this.container.blob(name).commitBlockList(ids, this.writing(options, call)),
    );
    return { ...this.written(name, size, reply, options), ...contentIdOfBlocks(ids) };
  }

  async copy(source: ObjectRef, name: string, options: CopyOptions, call?: Call): Promise<ObjectInfo> {
    if (name === source.key) {
      const current = await this.requireSource(source, call);
      requireExpected(name, options.expect, source.version);
      return this.identify(await this.setDetails(current, options.details ?? current.details, call), call);
    }
    const stamp = await this.transfer(source, name, options, call).catch(async (error: unknown) => {
      // The error does not always say whether the source or the target failed its condition.
      if (isStoreError(error, 'precondition', 'not-found')) await this.requireSource(source, call);
      throw error;
    });
    const copy = await ifFound(this.head(name, call));
    // A copy takes its source's headers, and its metadata too unless it is given some.
    const result =
      copy?.version === versionOf(stamp)
        ? await this.identify(await this.setDetails(copy, options.details ?? copy.details, call), call)
        : this.written(name, source.size, stamp, options);
    this.copies.forget(name);
    return result;
  }

  /** Changes in place whatever differs. Each request gives the blob a new ETag. */
  async setDetails(current: DescribedObject, details: ObjectDetails, call?: Call): Promise<DescribedObject> {
    const blob = this.container.blob(current.key);
    let result = current;
    const change = async (request: (options: object) => Promise<Stamp>) => {
      const options = { ...this.common(call), conditions: conditionsFor(result.version) };
      const stamp = await this.container.send(current.key, call, () => request(options));
      result = { ...result, details, version: versionOf(stamp), modified: stamp.lastModified?.getTime() ?? Date.now() };
    };
    const headers = blobHeadersFor(details.headers);
    if (!isDeepStrictEqual(headers, blobHeadersFor(current.details.headers))) {
      // Whatever this request leaves out is cleared.
      const blobContentMD5 = current.contentId === undefined ? undefined : Buffer.from(current.contentId, 'base64');
      await change((options) => blob.setHTTPHeaders({ ...headers, blobContentMD5 }, options));
    }
    if (!isDeepStrictEqual({ ...details.metadata }, current.details.metadata)) {
      await change((options) => blob.setMetadata(details.metadata, options));
    }
    return result;
  }

  private async transfer(source: ObjectRef, name: string, options: CopyOptions, call?: Call): Promise<Stamp> {
    const request = {
      ...this.common(call),
      metadata: options.details?.metadata,
      tier: this.tierFor(options),
      conditions: conditionsFor(options.expect),
      sourceConditions: conditionsFor(source.version),
    };
    // Copying an archived blob to a named tier would start a restore, which takes hours and is billed.
    if (request.tier && (await this.requireSource(source, call)).storageClass === 'Archive') {
      throw new StoreError('archived', `${source.key} is archived, and must be restored before it can be copied`);
    }
    if (this.copiesFromUrl) {
      const metadata = request.metadata ?? (await this.requireSource(source, call)).details.metadata;
      return this.container.send(name, call, async () => {
        const { url, sourceAuthorization } = await this.container.authorizeSource(source.key);
        const sourceAccess = { sourceAuthorization, sourceCustomerProvidedKey: this.settings.customerProvidedKey };
        return this.container.blob(name).syncUploadFromURL(url, { ...request, ...sourceAccess, metadata });
      });
    }
    const begin: BeginCopy = async (expect) => {
      const { url } = this.container.blob(source.key);
      const poller = await this.container.send(name, call, () =>
        this.container.blob(name).beginCopyFromURL(url, { ...request, conditions: conditionsFor(expect) }),
      );
      return poller.getOperationState();
    };
    return this.copies.run(source, name, options, begin, call);
  }

  private async requireSource(source: ObjectRef, call?: Call): Promise<DescribedObject> {
    const current = await ifFound(this.head(source.key, call));
    if (current?.version === source.version) return current;
    throw sourceChanged(source);
  }

  private properties(name: string, call?: Call) {
    return this.container.send(name, call, () => this.container.blob(name).getProperties(this.common(call)));
  }

  private common(call?: Call, transfer?: Transfer) {
    const { encryptionScope, customerProvidedKey } = this.settings;
    const abortSignal = transfer ? signalFor({ ...transfer, call }) : call?.signal;
    return { abortSignal, encryptionScope, customerProvidedKey };
  }

  private writing(options: WriteOptions, call?: Call, transfer?: Transfer) {
    return {
      ...this.common(call, transfer),
      blobHTTPHeaders: blobHeadersFor(options.details.headers),
      metadata: options.details.metadata,
      conditions: conditionsFor(options.expect),
      tier: this.tierFor(options),
    };
  }

  private written(key: string, size: number, stamp: Stamp, options: CopyOptions): ObjectInfo {
    const tier = this.tierFor(options);
    const modified = stamp.lastModified?.getTime() ?? Date.now();
    return { key, size, version: versionOf(stamp), modified, ...(tier && tier !== 'Hot' && { storageClass: tier }) };
  }

  /** Ignores a storage class that Azure does not know, as on an object from another provider. */
  private tierFor({ storageClass }: CopyOptions): string | undefined {
    return this.settings.tier ?? TIERS.find((tier) => tier === storageClass);
  }
}
