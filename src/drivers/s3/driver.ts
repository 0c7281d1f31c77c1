// The Driver for Amazon S3 and the stores that speak its protocol.
import type { Body, Call, CopyOptions, Driver, Expectation, MultipartUpload, ObjectRef } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { ifFound, isStoreError, sourceChanged, StoreError, unmet } from '../../store/errors.js';
import { cannotSign, encodeKey, requireWithinWeek } from '../../store/links.js';
import type { Log } from '../../support/log.js';
import { bucketCalls } from './bucket.js';
import { Deleter } from './deleter.js';
import type { DirectRequest } from './direct.js';
import type { Encryption } from './encryption.js';
import { Refusal, sendAgain } from './failures.js';
import { detailsToHeaders, etagOfParts, formatRange, malformed, objectInfo, parseTime, versionOf } from './objects.js';
import { Preconditions } from './preconditions.js';
import { AMAZON, capabilitiesOf, isDirectoryBucket, validateDetails, validateKey, type Preset } from './presets.js';
import { Reader } from './reader.js';
import { sdk } from './sdk.js';
import type { Session } from './session.js';
import { Xml } from './xml.js';

export interface S3DriverOptions {
  session: Session;
  bucket: string;
  preset: Preset;
  encryption: Encryption;
  storageClass: string | undefined;
  log: Log;
}

/** S3 answers 404, not 412, when a write expects a version and there is no object. */
function asConflict(error: unknown, key: string, expect: Expectation): unknown {
  if (isStoreError(error, 'not-found')) return unmet(key, expect, undefined) ?? error;
  return isStoreError(error, 'precondition') ? (unmet(key, expect, 'another') ?? error) : error;
}

export function createS3Driver({ session, bucket, preset, encryption, storageClass, log }: S3DriverOptions): Driver {
  const capabilities = capabilitiesOf(preset, bucket);
  const preconditions = new Preconditions(preset, capabilities.conditions, log);
  const reader = new Reader(session, encryption.use, log);
  const deleter = new Deleter({
    session,
    preconditions,
    enforced: capabilities.conditions,
    validate: (key) => validateKey(preset, key),
    md5: !isDirectoryBucket(bucket),
    log,
  });
  let bodiesNeedMd5 = false;
  let regionIsSure = preset !== AMAZON;

  /** Every key passes through here on its way into a request. An empty one would address the bucket itself. */
  function checked(key: string): string {
    validateKey(preset, key);
    return key;
  }

  const versionNow = async (key: string, call?: Call) => (await ifFound(reader.head(key, call)))?.version;
  const target = ({ key, id }: MultipartUpload) => ({ Key: checked(key), UploadId: id });
  const copySource = ({ key }: ObjectRef) => `${bucket}/${encodeKey(checked(key))}`;

  function creationHeaders(options: CopyOptions): Record<string, string> {
    const headers = { ...encryption.create, ...(options.details && detailsToHeaders(options.details)) };
    const chosenClass = storageClass ?? options.storageClass;
    return chosenClass ? { ...headers, 'x-amz-storage-class': chosenClass } : headers;
  }

  function written(key: string, etag: string | undefined, size: number, options: CopyOptions, modified?: string) {
    return objectInfo(key, etag, size, parseTime(modified) || Date.now(), storageClass ?? options.storageClass);
  }

  /** Returns the ETag. A bucket with Object Lock rejects an upload that has no checksum. */
  async function sendBody(
    { key, query }: Omit<DirectRequest, 'method'>,
    body: Body,
    headers: Record<string, string>,
    call?: Call,
  ) {
    const md5 = bodiesNeedMd5;
    try {
      const request = { method: 'PUT', key: checked(key), query } as const;
      return (await session.request(`to write "${key}"`, request, { call, headers, body, md5 })).headers.get('etag');
    } catch (error) {
      if (md5 || !(error instanceof Refusal) || !/content-?md5/i.test(error.code + error.explanation)) throw error;
      if (!bodiesNeedMd5) log.info('the bucket demands a checksum of each upload, so one is sent from now on');
      bodiesNeedMd5 = true;
      throw sendAgain(error.message);
    }
  }

  return {
    capabilities,

    validate(key, details) {
      validateKey(preset, key);
      if (details) validateDetails(preset, details);
    },

    head: async (key, call) => reader.head(checked(key), call),
    list: (request, call) => reader.list(request, call),
    read: async (object, range, sink, call) => reader.read({ ...object, key: checked(object.key) }, range, sink, call),
    delete: (deletions, call) => deleter.delete(deletions, call),

    async put(key, body, options, call) {
      try {
        const etag = await preconditions.applyToPut(
          options.expect,
          (conditions) => sendBody({ key }, body, { ...creationHeaders(options), ...conditions }, call),
          () => versionNow(key, call),
        );
        return written(key, etag, sizeOf(body), options);
      } catch (error) {
        throw asConflict(error, key, options.expect);
      }
    },

    async copy(source, key, options, call) {
      const request = { method: 'PUT', key: checked(key) } as const;
      const headers = {
        ...creationHeaders(options),
        ...encryption.copySource,
        'x-amz-copy-source': copySource(source),
        'x-amz-metadata-directive': options.details ? 'REPLACE' : 'COPY',
      };
      try {
        const reply = await preconditions.apply(
          { copyTarget: options.expect, copySource: source.version },
          (conditions) =>
            session.request(`to copy "${source.key}" to "${key}"`, request, {
              call,
              headers: { ...headers, ...conditions },
            }),
        );
        const result = new Xml(reply.body);
        if (!result.closes('CopyObjectResult') && !result.closes('CopyObjectOutput'))
          throw malformed('does not confirm the copy');
        return written(key, result.text('ETag'), source.size, options, result.text('LastModified'));
      } catch (error) {
        if (!isStoreError(error, 'precondition', 'not-found')) throw error;
        // The reply does not say whether the source or the target failed its condition.
        const now = options.expect === undefined ? undefined : await versionNow(source.key, call);
        throw now === source.version ? asConflict(error, key, options.expect) : sourceChanged(source, error);
      }
    },

    async beginUpload(key, options, call) {
      const input = { Key: checked(key) };
      const { output } = await session.send(
        `to write "${key}"`,
        { call, headers: creationHeaders(options) },
        (client, common) => client.send(new sdk.CreateMultipartUploadCommand({ ...common, ...input })),
      );
      if (!output.UploadId) throw malformed('has no upload id');
      return { key, id: output.UploadId };
    },

    async putPart(upload, number, body, call) {
      const query = { partNumber: String(number), uploadId: upload.id };
      const etag = await sendBody({ key: upload.key, query }, body, encryption.use, call);
      return { number, size: sizeOf(body), tag: versionOf(etag) };
    },

    async copyPart(upload, number, source, range, call) {
      if (preset.mayDecodeSourceTwice && /[%?]/.test(source.key)) {
        throw new StoreError('unsupported', `the store might copy a part of another key in place of "${source.key}"`);
      }
      // Amazon takes no range, even the whole one, of a source under 5 MiB.
      const CopySourceRange = range.length === source.size ? undefined : formatRange(range);
      const input = { ...target(upload), PartNumber: number, CopySource: copySource(source), CopySourceRange };
      const headers = { ...encryption.use, ...encryption.copySource };
      try {
        const { output } = await preconditions.apply({ copySource: source.version }, (conditions) =>
          session.send(
            `to copy from "${source.key}"`,
            { call, headers: { ...headers, ...conditions } },
            (client, common) => client.send(new sdk.UploadPartCopyCommand({ ...common, ...input })),
          ),
        );
        return { number, size: range.length, tag: versionOf(output.CopyPartResult?.ETag) };
      } catch (error) {
        throw isStoreError(error, 'precondition', 'not-found') ? sourceChanged(source, error) : error;
      }
    },

    async completeUpload(upload, parts, options, call) {
      const Parts = parts.map(({ number, tag }) => ({ PartNumber: number, ETag: `"${tag}"` }));
      const input = { ...target(upload), MultipartUpload: { Parts } };
      const size = parts.reduce((sum, part) => sum + part.size, 0);
      try {
        const { output, reply } = await preconditions.apply({ completeUpload: options.expect }, (conditions) =>
          session.send(
            `to write "${upload.key}"`,
            { call, headers: { ...encryption.use, ...conditions } },
            (client, common) => client.send(new sdk.CompleteMultipartUploadCommand({ ...common, ...input })),
          ),
        );
        if (!output.ETag && !new Xml(reply.body).closes('CompleteMultipartUploadResult')) {
          throw malformed('does not confirm the upload');
        }
        return written(upload.key, output.ETag || etagOfParts(parts), size, options);
      } catch (error) {
        throw asConflict(error, upload.key, options.expect);
      }
    },

    async abortUpload(upload, call) {
      const input = target(upload);
      try {
        await session.send(`to abandon the upload of "${upload.key}"`, { call, raw: true }, (client, common) =>
          client.send(new sdk.AbortMultipartUploadCommand({ ...common, ...input })),
        );
      } catch (error) {
        if (!isStoreError(error, 'no-upload', 'not-found')) throw error;
      }
    },

    close: () => session.close(),

    ...bucketCalls(session, preset === AMAZON, checked),
    publicUrl: (key) => session.publicUrl(key),
    sdkClient: () => session.plainClient(),

    async sign(key, link, call) {
      requireWithinWeek(link, preset.name);
      if (Object.keys(encryption.use).length > 0) throw cannotSign("a link's user would need the encryption key");
      // A link signed for the wrong region is refused, so make a request first to learn the bucket's region.
      if (!regionIsSure) {
        await reader.head(checked(key), call).catch((error: unknown) => {
          if (!isStoreError(error, 'not-found', 'denied')) throw error;
        });
        regionIsSure = true;
      }
      return session.sign(checked(key), link, link.method === 'PUT' ? creationHeaders({}) : {});
    },
  };
}
