// Single-blob calls, by stored blob name, with the store's settings and the inherited properties applied.
import { isDeepStrictEqual } from 'node:util';
import { checksumOf } from '../../store/checksum.js';
import type {
  Body,
  ByteRange,
  Call,
  CopyOptions,
  DescribedObject,
  MultipartUpload,
  ObjectDetails,
  ObjectInfo,
  ObjectRef,
  Sink,
  WriteOptions,
} from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { ifFound, isStoreError, requireExpected, sourceChanged, StoreError } from '../../store/errors.js';
import type { Log } from '../../support/log.js';
import { readRange, type ReplyHead } from '../exchange.js';
import { AccessControl } from './access-control.js';
import { BlockIds, contentIdOfBlocks, newUpload, scopeOf } from './blocks.js';
import { Carrier, type AzureSettings, type Carried } from './carrier.js';
import type { Container } from './container.js';
import {
  blobHeadersFor,
  checksumIn,
  conditionsFor,
  describe,
  digestOf,
  stamped,
  storageClassFor,
  versionOf,
  type Stamp,
} from './conversions.js';
import { Copies } from './copies.js';
import { hasCode } from './errors.js';
import { Losses } from './losses.js';
import { inheritedValues, spell, valuesIn, type Values } from './properties.js';
import { signalFor, type Transfer } from './transport.js';

/** The SDK signs only a body's length, so it gets this placeholder. The transport sends the real bytes. */
const BODY_IN_TRANSFER = '';

const bytesOf = (base64: string | undefined) => (base64 === undefined ? undefined : Buffer.from(base64, 'base64'));

export class Blobs {
  readonly copies: Copies;
  readonly accessControl: AccessControl;
  /** Whether a reply has shown that the account has a hierarchical namespace. */
  seenHierarchical = false;
  private readonly carrier: Carrier;
  private readonly blockIds: BlockIds;

  constructor(
    private readonly container: Container,
    private readonly settings: AzureSettings,
    log: Log,
  ) {
    const losses = new Losses(log);
    this.copies = new Copies(container, (name, call) => this.properties(name, call));
    this.accessControl = new AccessControl(container, (name, call) => this.head(name, call), losses);
    this.carrier = new Carrier(container, settings, losses);
    this.blockIds = new BlockIds(container);
  }

  async head(name: string, call?: Call): Promise<DescribedObject> {
    let values = {};
    // The SDK leaves out some headers, and the case of all.
    const receive = (reply: ReplyHead) => {
      values = valuesIn(reply);
      this.seenHierarchical ||= reply.headers.has('x-ms-resource-type');
      return undefined;
    };
    const blob = await this.properties(name, call, { receive });
    await this.copies.requireSettled(name, blob, call);
    const properties = { store: this.container.url, key: name, values };
    return {
      ...describe(name, blob, blob.metadata),
      properties,
      ...(blob.versionId && { currentVersionId: blob.versionId }),
    };
  }

  async requireSource(source: ObjectRef, call?: Call): Promise<DescribedObject> {
    const current = await ifFound(this.head(source.key, call));
    if (current?.version === source.version) return current;
    throw sourceChanged(source);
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
      verify(reply) {
        requireExpected(key, version, versionOf({ etag: reply.headers.get('etag') }));
        const checksum = checksumIn(reply);
        if (checksum) call?.onChecksum?.(checksum);
      },
    });
  }

  /** Every request that replaces a blob goes through this, so that the blob gets what it inherits. */
  write<T extends ObjectInfo>(name: string, options: CopyOptions, send: (carried: Carried) => Promise<T>, call?: Call) {
    return this.accessControl.keep(name, options, () => this.carrier.carry(name, options, send, call), call);
  }

  async put(name: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    const [size, checksum] = [sizeOf(body), await this.checksumFor(body)];
    const send = async (carried: Carried) => {
      const request = { ...this.common(call, { body }), ...checksum, ...carried, ...requestFor(options) };
      const reply = await this.container.send(name, call, () =>
        this.container.blob(name).upload(BODY_IN_TRANSFER, size, request),
      );
      return { key: name, size, ...stamped(reply), ...storageClassFor(carried.tier), ...digestOf(reply.contentMD5) };
    };
    return this.write(name, options, send, call);
  }

  scopeFor(options: CopyOptions): string | undefined {
    return this.carrier.scopeFor(options);
  }

  begin(name: string, options: CopyOptions): MultipartUpload {
    return newUpload(name, this.scopeFor(options));
  }

  /** Returns the block's id. */
  async stage(upload: MultipartUpload, body: Body, call?: Call): Promise<string> {
    const request = { ...this.staging(upload, call, { body }), ...(await this.checksumFor(body)) };
    const send = (id: string) =>
      this.container.send(upload.key, call, () =>
        this.container.blob(upload.key).stageBlock(id, BODY_IN_TRANSFER, sizeOf(body), request),
      );
    return this.blockIds.stage(upload, send, call);
  }

  async stageFrom(upload: MultipartUpload, source: ObjectRef, range: ByteRange, call?: Call): Promise<string> {
    const send = (id: string) =>
      this.container.send(upload.key, call, async () => {
        const { url, ...access } = await this.sourceFor(source);
        const request = { ...this.staging(upload, call), ...access };
        return this.container.blob(upload.key).stageBlockFromURL(id, url, range.offset, range.length, request);
      });
    const id = await this.blockIds.stage(upload, send, call).catch((error: unknown) => this.blame(source, error, call));
    // The SDK sends no source condition, so check afterwards. ETags never recur, so a match held throughout the copy.
    await this.requireSource(source, call);
    return id;
  }

  async commit(upload: MultipartUpload, ids: string[], size: number, options: WriteOptions, call?: Call) {
    const { key } = upload;
    const staging = this.staging(upload, call);
    const md5 = bytesOf(inheritedValues(this.container.url, options.inherit).contentMD5);
    const send = async ({ encryptionScope, ...carried }: Carried): Promise<ObjectInfo> => {
      if (encryptionScope !== undefined && encryptionScope !== staging.encryptionScope) {
        throw new StoreError('no-upload', `the encryption scope of ${key} changed during its upload`);
      }
      const request = { ...staging, ...carried, ...requestFor(options, md5) };
      const reply = await this.container.send(key, call, () => this.container.blob(key).commitBlockList(ids, request));
      const identity = { ...contentIdOfBlocks(ids), ...digestOf(md5) };
      return { key, size, ...stamped(reply), ...storageClassFor(carried.tier), ...identity };
    };
    const object = await this.write(key, options, send, call);
    this.blockIds.forget(upload);
    return object;
  }

  /** Changes in place whatever differs. Each request gives the blob a new ETag. `values` are the blob's own. */
  async setDetails(
    current: DescribedObject,
    details: ObjectDetails,
    call?: Call,
    values: Values = current.properties?.values ?? {},
  ): Promise<DescribedObject> {
    const blob = this.container.blob(current.key);
    let result = current;
    const change = async (request: (options: object) => Promise<Stamp>) => {
      // The service refuses any scope but the one that the blob has.
      const { encryptionScope } = values;
      const options = { ...this.common(call), encryptionScope, conditions: conditionsFor(result.version) };
      result = { ...result, details, ...stamped(await this.container.send(current.key, call, () => request(options))) };
    };
    const headers = blobHeadersFor(details.headers);
    if (!isDeepStrictEqual(headers, blobHeadersFor(current.details.headers))) {
      // Whatever this request leaves out is cleared.
      const blobContentMD5 = bytesOf(current.checksum?.value ?? values.contentMD5);
      await change((options) => blob.setHTTPHeaders({ ...headers, blobContentMD5 }, options));
    }
    if (!isDeepStrictEqual({ ...details.metadata }, current.details.metadata)) {
      await change((options) => blob.setMetadata(spell(details.metadata, values), options));
    }
    return result;
  }

  /** What a From URL call needs to read its source. */
  async sourceFor({ key }: ObjectRef) {
    const sourceCustomerProvidedKey = this.settings.customerProvidedKey;
    return { ...(await this.container.authorizeSource(key)), sourceCustomerProvidedKey };
  }

  /** Throws the true reason why a copy failed. The service's error does not always tell the source from the target. */
  async blame(source: ObjectRef, error: unknown, call?: Call): Promise<never> {
    const seemsGone = hasCode(error, 'CannotVerifyCopySource') && error.kind === 'source-changed';
    if (seemsGone || isStoreError(error, 'precondition', 'not-found')) await this.requireSource(source, call);
    // A source that the service may not read is reported as missing.
    throw seemsGone ? new StoreError('unsupported', error.message, { cause: error }) : error;
  }

  private properties(name: string, call?: Call, transfer?: Transfer) {
    return this.container.send(name, call, () => this.container.blob(name).getProperties(this.common(call, transfer)));
  }

  /** MD5 is the one checksum that both Azure and Azurite verify. */
  private async checksumFor(body: Body) {
    return this.settings.checksums ? { transactionalContentMD5: bytesOf(await checksumOf('md5', body)) } : {};
  }

  private common(call?: Call, transfer?: Transfer) {
    const abortSignal = transfer ? signalFor({ ...transfer, call }) : call?.signal;
    return { abortSignal, customerProvidedKey: this.settings.customerProvidedKey };
  }

  private staging(upload: MultipartUpload, call?: Call, transfer?: Transfer) {
    return { ...this.common(call, transfer), encryptionScope: scopeOf(upload) ?? this.settings.encryptionScope };
  }
}

function requestFor({ details, expect }: WriteOptions, blobContentMD5?: Uint8Array) {
  return { blobHTTPHeaders: { ...blobHeadersFor(details.headers), blobContentMD5 }, conditions: conditionsFor(expect) };
}
