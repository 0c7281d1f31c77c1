// The JSON API's calls on objects, each with the store's encryption settings.
import type { File, FileMetadata, GetFilesOptions } from '@google-cloud/storage';
import { createHash, randomUUID } from 'node:crypto';
import type {
  Body,
  ByteRange,
  Call,
  Deletion,
  Expectation,
  ObjectDetails,
  ObjectRef,
  Sink,
} from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { isStoreError, requireExpected, sourceChanged, StoreError } from '../../store/errors.js';
import { failsEveryKey, fanOut, rangeHeader, readRange } from '../exchange.js';
import { GatewayReply } from '../gateway.js';
import type { Encryption } from '../settings.js';
import type { GcsClient } from './client.js';
import { DEFAULT_CONTENT_TYPE, describe, FIELDS, patchFor, validateKey } from './resources.js';

/** An object to be written. */
export interface Target {
  key: string;
  resource: FileMetadata;
  expect?: Expectation;
}

type ListQuery = Pick<GetFilesOptions, 'prefix' | 'delimiter' | 'startOffset' | 'pageToken' | 'maxResults'>;

export interface ResourcePage {
  items?: FileMetadata[];
  prefixes?: string[];
  nextPageToken?: string;
}

interface RewriteProgress {
  done?: boolean;
  rewriteToken?: string;
  resource?: FileMetadata;
}

/** An empty listing is `{}`, so another server's JSON can be detected only by fields that a listing never has. */
export function asPage(document: unknown): ResourcePage {
  const fields = Object.keys(document as object);
  if (fields.includes('kind') || fields.every((field) => ['items', 'prefixes', 'nextPageToken'].includes(field))) {
    return document as ResourcePage;
  }
  throw new StoreError('unavailable', 'the reply is not a listing of Google Cloud Storage');
}

/** Returns the resource from a write's reply, after checking that it describes a complete object of this size. */
function confirmed(resource: FileMetadata | undefined, key: string, size: number): FileMetadata {
  if (resource?.generation !== undefined && Number(resource.size ?? 0) === size) return resource;
  throw new StoreError('unavailable', `Google Cloud Storage did not confirm the ${size} bytes of ${key}`);
}

/** Generation 0 stands for no object. */
const generationFor = (expect: Expectation) => (expect === null ? 0 : expect);

export class Objects {
  private readonly keyHeaders: Record<string, string>;
  private readonly sourceKeyHeaders: Record<string, string>;

  constructor(
    private readonly client: GcsClient,
    private readonly encryption: Encryption,
  ) {
    this.keyHeaders = customerKeyHeaders('x-goog', encryption.customerKey);
    this.sourceKeyHeaders = customerKeyHeaders('x-goog-copy-source', encryption.customerKey);
  }

  async get(key: string, call?: Call): Promise<FileMetadata> {
    const [resource] = await this.file(key, call).getMetadata();
    return resource;
  }

  async list(query: ListQuery, call?: Call): Promise<ResourcePage> {
    const fields = `nextPageToken,prefixes,items(${FIELDS})`;
    const [, , page] = await this.client.bucket(call).getFiles({ ...query, fields, autoPaginate: false });
    return asPage(page);
  }

  async download(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    validateKey(object.key);
    const request = {
      uri: `${this.client.endpoint}/storage/v1/b/${this.client.bucketName}/o/${encodeURIComponent(object.key)}`,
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
        if (generation && encoding === (headers.get('x-goog-stored-content-encoding') ?? encoding)) return;
        throw new StoreError('unavailable', `the reply does not hold the stored bytes of ${object.key}`);
      },
    });
  }

  /**
   * Uploads in one request. The SDK's uploads cost an extra round trip, or delete the object on a checksum mismatch.
   */
  async insert({ key, resource, expect }: Target, body: Body, call?: Call): Promise<FileMetadata> {
    const boundary = randomUUID();
    const partHeader = (type: string) => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
    const opening =
      `${partHeader('application/json; charset=UTF-8')}${JSON.stringify({ ...resource, name: key })}\r\n` +
      partHeader(resource.contentType ?? DEFAULT_CONTENT_TYPE);
    const request = {
      method: 'POST',
      uri: `${this.client.endpoint}/upload/storage/v1/b/${this.client.bucketName}/o`,
      qs: { uploadType: 'multipart', ifGenerationMatch: generationFor(expect), kmsKeyName: this.encryption.kmsKey },
      headers: { ...this.keyHeaders, 'content-type': `multipart/related; boundary=${boundary}` },
      body: [Buffer.from(opening), ...body, Buffer.from(`\r\n--${boundary}--\r\n`)],
    };
    return confirmed((await this.client.json(request, call)) as FileMetadata, key, sizeOf(body));
  }

  /** Fails if anything about the object has changed since `current` was read. */
  async patch(key: string, current: FileMetadata, details: ObjectDetails, call?: Call): Promise<FileMetadata> {
    const conditions = { ifGenerationMatch: current.generation, ifMetagenerationMatch: current.metageneration };
    const [resource] = await this.file(key, call).setMetadata(patchFor(current, details), conditions);
    return resource;
  }

  /** An empty resource keeps the source's details. A copy between classes or locations takes several requests. */
  async rewrite(source: ObjectRef, { key, resource, expect }: Target, call?: Call): Promise<FileMetadata> {
    const qs = {
      sourceGeneration: source.version,
      ifGenerationMatch: generationFor(expect),
      destinationKmsKeyName: this.encryption.kmsKey,
    };
    const uri = `/rewriteTo/b/${this.client.bucketName}/o/${encodeURIComponent(key)}`;
    let progress: RewriteProgress | undefined;
    try {
      do {
        [progress] = (await this.file(source.key, call).request({
          method: 'POST',
          uri,
          qs: { ...qs, rewriteToken: progress?.rewriteToken },
          headers: this.sourceKeyHeaders,
          json: resource,
        })) as [RewriteProgress, unknown];
      } while (!progress.done && progress.rewriteToken);
    } catch (error) {
      throw isStoreError(error, 'not-found') ? sourceChanged(source, error) : error;
    }
    if (progress.done) return confirmed(progress.resource, key, source.size);
    throw new StoreError('unavailable', `Google Cloud Storage did not finish the copy to ${key}`);
  }

  /** The SDK's `combine` would send no metadata. */
  async compose(sources: ObjectRef[], { key, resource, expect }: Target, call?: Call): Promise<FileMetadata> {
    const [composed] = (await this.file(key, call).request({
      method: 'POST',
      uri: '/compose',
      qs: { ifGenerationMatch: generationFor(expect), kmsKeyName: this.encryption.kmsKey },
      json: {
        destination: resource,
        sourceObjects: sources.map((source) => ({ name: source.key, generation: source.version })),
      },
    })) as [FileMetadata, unknown];
    const size = sources.reduce((sum, source) => sum + source.size, 0);
    return confirmed(composed, key, size);
  }

  async delete(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    const failures = new Map<string, StoreError>();
    await fanOut(deletions, call, async ({ key, version }) => {
      try {
        await this.file(key, call).delete({ ifGenerationMatch: version });
      } catch (error) {
        if (!isStoreError(error) || failsEveryKey(error)) throw error;
        if (error.kind !== 'not-found') failures.set(key, error);
      }
    });
    return failures;
  }

  async deleteGeneration({ key, version }: ObjectRef, call?: Call): Promise<void> {
    await this.client.bucket(call).file(key, { generation: version }).delete();
  }

  private file(key: string, call?: Call): File {
    validateKey(key);
    const file = this.client.bucket(call).file(key);
    return this.encryption.customerKey ? file.setEncryptionKey(this.encryption.customerKey) : file;
  }
}

function customerKeyHeaders(prefix: string, key?: Buffer): Record<string, string> {
  if (!key) return {};
  return {
    [`${prefix}-encryption-algorithm`]: 'AES256',
    [`${prefix}-encryption-key`]: key.toString('base64'),
    [`${prefix}-encryption-key-sha256`]: createHash('sha256').update(key).digest('base64'),
  };
}
