// The JSON API's calls on objects, each with the store's encryption settings.
import type { File, FileMetadata, GetFilesOptions } from '@google-cloud/storage';
import { createHash, randomUUID } from 'node:crypto';
import { checksumOf } from '../../store/checksum.js';
import type { Acl, Body, ByteRange, Call, Deletion, Expectation, ObjectRef, Sink } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { ifFound, isStoreError, requireExpected, sourceChanged, StoreError } from '../../store/errors.js';
import { failsEveryKey, fanOut, rangeHeader, readRange } from '../exchange.js';
import { GatewayReply } from '../gateway.js';
import type { Encryption } from '../settings.js';
import { checksumInHeader, combinedCrc32c } from './checksums.js';
import type { GcsClient, Query } from './client.js';
import { asPage, type Page } from './pages.js';
import { PROPERTY_FIELDS } from './properties.js';
import { DEFAULT_CONTENT_TYPE, describe, FIELDS, patchFor, validateKey } from './resources.js';

/** An object to be written. */
export interface Target {
  key: string;
  /** Its `kmsKeyName` is sent as the parameter that the API takes. */
  resource: FileMetadata;
  expect?: Expectation;
  acl?: Acl;
}

/** With a metageneration, a rewrite also fails if the source's metadata is no longer what it was. */
export type RewriteSource = ObjectRef & Pick<FileMetadata, 'metageneration'>;

export interface ObjectSettings extends Encryption {
  sendsChecksums: boolean;
}

type ListQuery = Pick<GetFilesOptions, 'prefix' | 'startOffset' | 'pageToken' | 'maxResults'>;

interface RewriteProgress {
  done?: boolean;
  rewriteToken?: string;
  totalBytesRewritten?: string;
  resource?: FileMetadata;
}

/** How many replies in a row may report no more bytes rewritten. */
const MAX_IDLE_REWRITES = 10;

/** Adds the ACL to a reply, where the bucket has ACLs and we may read them. */
const projection = 'full';

/** Returns the resource from a write's reply, after checking that it describes a complete object of this size. */
function confirmed(resource: FileMetadata | undefined, key: string, size: number): FileMetadata {
  if (resource?.generation !== undefined && Number(resource.size ?? 0) === size) return resource;
  throw new StoreError('unavailable', `Google Cloud Storage did not confirm the ${size} bytes of ${key}`);
}

/** Generation 0 stands for no object. */
const generationFor = (expect: Expectation) => (expect === null ? 0 : expect);

/** The JSON API spells the canned ACLs in camel case. */
const predefinedAclOf = ({ acl }: Target) => acl?.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());

export class Objects {
  private readonly keyHeaders: Record<string, string>;
  private readonly sourceKeyHeaders: Record<string, string>;

  constructor(
    private readonly client: GcsClient,
    private readonly settings: ObjectSettings,
  ) {
    this.keyHeaders = customerKeyHeaders('x-goog', settings.customerKey);
    this.sourceKeyHeaders = customerKeyHeaders('x-goog-copy-source', settings.customerKey);
  }

  async get(key: string, call?: Call): Promise<FileMetadata> {
    const [resource] = await this.file(key, call).getMetadata({ projection });
    return resource;
  }

  /** The object, if it is still at that version. */
  async getSource(source: ObjectRef, call?: Call): Promise<FileMetadata> {
    const resource = await ifFound(this.get(source.key, call));
    if (!resource || describe(resource).version !== source.version) throw sourceChanged(source);
    return resource;
  }

  /** `withFolders` is for hierarchical buckets. In a flat one it would add managed folders, which only grant access. */
  listLevel(query: ListQuery, withFolders: boolean, call?: Call): Promise<Page> {
    return this.list({ ...query, delimiter: '/', includeFoldersAsPrefixes: withFolders || undefined }, FIELDS, call);
  }

  /** With each object's properties. */
  listTree(query: ListQuery, call?: Call): Promise<Page> {
    return this.list({ ...query, projection }, `${FIELDS},${PROPERTY_FIELDS}`, call);
  }

  async download(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    validateKey(object.key);
    const request = {
      uri: `${this.client.bucketUri}/o/${encodeURIComponent(object.key)}`,
      qs: { alt: 'media', generation: object.version },
      // Unless gzip is accepted, the server inflates an object that is stored so, and ignores the range.
      headers: { ...this.keyHeaders, range: rangeHeader(range), 'accept-encoding': 'gzip' },
    };
    await readRange(object, range, sink, call, {
      send: (receive) =>
        this.client.send({ ...request, receive }, call).catch(async (error: unknown) => {
          // An emulator fails a download in plain text, as a gateway does. The object's resource comes in JSON.
          if (error instanceof GatewayReply && error.status === 404) {
            requireExpected(object.key, object.version, describe(await this.get(object.key, call)).version);
          }
          throw error;
        }),
      verify({ headers }) {
        const [generation, encoding = 'identity'] = [headers.get('x-goog-generation'), headers.get('content-encoding')];
        requireExpected(object.key, generation && object.version, generation);
        if (!generation || encoding !== (headers.get('x-goog-stored-content-encoding') ?? encoding)) {
          throw new StoreError('unavailable', `the reply does not hold the stored bytes of ${object.key}`);
        }
        const checksum = checksumInHeader(headers.get('x-goog-hash'));
        if (checksum) call?.onChecksum?.(checksum);
      },
    });
  }

  /**
   * Uploads in one request. The SDK's uploads cost an extra round trip, or delete the object on a checksum mismatch.
   */
  async insert(target: Target, body: Body, call?: Call): Promise<FileMetadata> {
    const { key, resource, kmsKeyName, qs } = this.fieldsOf(target);
    const md5Hash = this.settings.sendsChecksums ? await checksumOf('md5', body) : undefined;
    const boundary = randomUUID();
    const partHeader = (type: string) => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
    const opening =
      `${partHeader('application/json; charset=UTF-8')}${JSON.stringify({ ...resource, name: key, md5Hash })}\r\n` +
      partHeader(resource.contentType ?? DEFAULT_CONTENT_TYPE);
    const request = {
      method: 'POST',
      uri: `${this.client.endpoint}/upload/storage/v1/b/${this.client.bucketName}/o`,
      qs: { uploadType: 'multipart', ...qs, kmsKeyName, predefinedAcl: predefinedAclOf(target) },
      headers: { ...this.keyHeaders, 'content-type': `multipart/related; boundary=${boundary}` },
      body: [Buffer.from(opening), ...body, Buffer.from(`\r\n--${boundary}--\r\n`)],
    };
    return confirmed((await this.client.json(request, call)) as FileMetadata, key, sizeOf(body));
  }

  /** Fails if anything about the object has changed since `current` was read. */
  async patch(key: string, current: FileMetadata, wanted: FileMetadata, call?: Call): Promise<FileMetadata> {
    const conditions = { ifGenerationMatch: current.generation, ifMetagenerationMatch: current.metageneration };
    const [resource] = await this.file(key, call).setMetadata(patchFor(current, wanted), conditions);
    return resource;
  }

  /** A copy between classes, locations or keys takes several requests. */
  async rewrite(source: RewriteSource, target: Target, call?: Call): Promise<FileMetadata> {
    const { key, resource, kmsKeyName, qs } = this.fieldsOf(target);
    // `sourceGeneration` would copy a version that has been replaced, from a bucket that keeps those.
    const conditions = { ifSourceGenerationMatch: source.version, ifSourceMetagenerationMatch: source.metageneration };
    const step = async (rewriteToken?: string) => {
      const [progress] = (await this.file(source.key, call).request({
        method: 'POST',
        uri: `/rewriteTo/b/${this.client.bucketName}/o/${encodeURIComponent(key)}`,
        qs: {
          ...qs,
          ...conditions,
          destinationKmsKeyName: kmsKeyName,
          destinationPredefinedAcl: predefinedAclOf(target),
          rewriteToken,
        },
        headers: this.sourceKeyHeaders,
        json: resource,
      })) as [RewriteProgress, unknown];
      return progress;
    };
    try {
      return confirmed(await untilRewritten(step, key, source.size), key, source.size);
    } catch (error) {
      // A 412 does not say which end failed its condition.
      if (isStoreError(error, 'precondition')) {
        await this.getSource(source, call).catch((cause: unknown) => {
          throw isStoreError(cause, 'source-changed') ? sourceChanged(source, error) : cause;
        });
      }
      throw isStoreError(error, 'not-found') ? sourceChanged(source, error) : error;
    }
  }

  /** Deletes the sources as it composes them. The SDK's `combine` would send no metadata. */
  async compose(sources: FileMetadata[], target: Target, call?: Call): Promise<FileMetadata> {
    const { key, resource, kmsKeyName, qs } = this.fieldsOf(target);
    const pieces = sources.map(({ size, crc32c }) => ({ size: Number(size ?? 0), crc32c }));
    const [composed] = (await this.file(key, call).request({
      method: 'POST',
      uri: '/compose',
      qs: { ifGenerationMatch: qs.ifGenerationMatch, kmsKeyName, destinationPredefinedAcl: predefinedAclOf(target) },
      json: {
        destination: { ...resource, crc32c: this.settings.sendsChecksums ? combinedCrc32c(pieces) : undefined },
        sourceObjects: sources.map(({ name, generation }) => ({ name, generation })),
        deleteSourceObjects: true,
      },
    })) as [FileMetadata, unknown];
    const size = pieces.reduce((sum, piece) => sum + piece.size, 0);
    return confirmed(composed, key, size);
  }

  delete(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    return failuresOf(deletions, call, async ({ key, version }) => {
      await ifFound(this.file(key, call).delete({ ifGenerationMatch: version }));
    });
  }

  async deleteGeneration({ key, version }: ObjectRef, call?: Call): Promise<void> {
    await this.client.bucket(call).file(key, { generation: version }).delete();
  }

  private async list(query: ListQuery & Query, itemFields: string, call?: Call): Promise<Page> {
    const qs = { ...query, fields: `nextPageToken,prefixes,items(${itemFields})` };
    return asPage(await this.client.json({ uri: `${this.client.bucketUri}/o`, qs }, call));
  }

  /** A key in the store's options outranks the one that an object had. */
  private fieldsOf({ key, resource: { kmsKeyName: inherited, ...resource }, expect }: Target) {
    const { kmsKey, customerKey } = this.settings;
    const kmsKeyName = customerKey ? undefined : (kmsKey ?? inherited);
    return { key, resource, kmsKeyName, qs: { ifGenerationMatch: generationFor(expect), projection } };
  }

  private file(key: string, call?: Call): File {
    validateKey(key);
    const file = this.client.bucket(call).file(key);
    return this.settings.customerKey ? file.setEncryptionKey(this.settings.customerKey) : file;
  }
}

/** Acts on each key, several at a time, and gives those that failed. */
export async function failuresOf<T extends { key: string }>(
  items: readonly T[],
  call: Call | undefined,
  act: (item: T) => Promise<void>,
): Promise<Map<string, StoreError>> {
  const failures = new Map<string, StoreError>();
  await fanOut(items, call, (item) =>
    act(item).catch((error: unknown) => {
      if (!isStoreError(error) || failsEveryKey(error)) throw error;
      failures.set(item.key, error);
    }),
  );
  return failures;
}

async function untilRewritten(step: (token?: string) => Promise<RewriteProgress>, key: string, size: number) {
  let [rewritten, idle] = [0, 0];
  let progress = await step();
  while (!progress.done) {
    const total = Math.min(Number(progress.totalBytesRewritten), size);
    [rewritten, idle] = total > rewritten ? [total, 0] : [rewritten, idle + 1];
    if (!progress.rewriteToken || idle > MAX_IDLE_REWRITES) {
      const message = `Google Cloud Storage stopped the copy to ${key} at ${rewritten} of ${size} bytes`;
      // Each reply counts as progress, so a copy that never advances would be tried for ever.
      throw new StoreError('unavailable', message, { retryable: idle <= MAX_IDLE_REWRITES });
    }
    progress = await step(progress.rewriteToken);
  }
  return progress.resource;
}

function customerKeyHeaders(prefix: string, key?: Buffer): Record<string, string> {
  if (!key) return {};
  return {
    [`${prefix}-encryption-algorithm`]: 'AES256',
    [`${prefix}-encryption-key`]: key.toString('base64'),
    [`${prefix}-encryption-key-sha256`]: createHash('sha256').update(key).digest('base64'),
  };
}
