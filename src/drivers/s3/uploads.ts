// Multipart uploads.
import type { Driver, MultipartUpload, UploadedPart } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { isStoreError, sourceChanged, StoreError } from '../../store/errors.js';
import { detailsToHeaders, etagOfParts, formatRange, malformed, versionOf, writtenObject } from './objects.js';
import type { CarriedHeaders } from './properties.js';
import { sdk } from './sdk.js';
import { copySourceOf, sourceRequirement, type WriterParts } from './writer.js';
import { Xml } from './xml.js';

type UploadCalls = Pick<Driver, 'beginUpload' | 'putPart' | 'copyPart' | 'completeUpload' | 'abortUpload'>;

export function uploadCalls(parts: WriterParts, checked: (key: string) => string): UploadCalls {
  const { context, encryption, inspector, preconditions, properties, checksums } = parts;
  const { session, capabilities } = context;
  const target = ({ key, id }: MultipartUpload) => ({ Key: checked(key), UploadId: id });
  /** By upload id. An upload through links has none, as another process may complete it. */
  const cargoes = new Map<string, CarriedHeaders>();
  const listsChecksums = Object.keys(checksums.declaration).length > 0;

  /** A part's tag is its ETag, and then its CRC32 if the completion must list that. */
  const tagOf = (etag: string | undefined, crc32: string | undefined) =>
    listsChecksums && crc32 ? `${versionOf(etag)} ${crc32}` : versionOf(etag);

  function completedPart({ number, tag }: UploadedPart) {
    const [etag = '', ChecksumCRC32] = listsChecksums ? tag.split(' ') : [tag];
    return { PartNumber: number, ETag: `"${etag}"`, ChecksumCRC32 };
  }

  return {
    async beginUpload(key, options, call) {
      const input = { Key: checked(key) };
      const carried = await properties.forUpload(options, call);
      // Parts that are sent through links carry no CRC32, so Amazon must not be promised one.
      const declaration = options.linkedParts ? {} : checksums.declaration;
      const { output } = await carried.send((carried) => {
        const headers = { ...carried, ...detailsToHeaders(options.details), ...declaration };
        return session.send(`to write "${key}"`, { call, headers }, (client, common) =>
          client.send(new sdk.CreateMultipartUploadCommand({ ...common, ...input })),
        );
      });
      if (!output.UploadId) throw malformed('has no upload id');
      if (!options.linkedParts) cargoes.set(output.UploadId, carried);
      return { key, id: output.UploadId };
    },

    async putPart({ key, id }, number, body, call) {
      const request = {
        method: 'PUT',
        key: checked(key),
        query: { partNumber: String(number), uploadId: id },
      } as const;
      const { reply, crc32 } = await checksums.attach('part', body, (checksum) =>
        session.request(`to write "${key}"`, request, { call, headers: { ...encryption.use, ...checksum }, body }),
      );
      return { number, size: sizeOf(body), tag: tagOf(reply.headers.get('etag'), crc32) };
    },

    async copyPart(upload, number, source, range, call) {
      const { mayDecodeSourceTwice, guardsPartCopies } = context.preset;
      if (mayDecodeSourceTwice && /[%?]/.test(checked(source.key))) {
        throw new StoreError('unsupported', `the store might copy a part of another key in place of "${source.key}"`);
      }
      // Amazon takes no range, even the whole one, of a source under 5 MiB.
      const CopySourceRange = range.length === source.size ? undefined : formatRange(range);
      const CopySource = copySourceOf(context, checked(source.key));
      const input = { ...target(upload), PartNumber: number, CopySource, CopySourceRange };
      const headers = { ...encryption.use, ...encryption.copySource };
      const { output } = await preconditions.apply([sourceRequirement(source)], call, (conditions) =>
        session.send(
          `to copy from "${source.key}"`,
          { call, headers: { ...headers, ...conditions } },
          (client, common) => client.send(new sdk.UploadPartCopyCommand({ ...common, ...input })),
        ),
      );
      // The capability speaks for parts too, so it is made true here where only whole copies are known to be guarded.
      if (capabilities.conditions.copySource && !guardsPartCopies) {
        if ((await inspector.versionNow(source.key, call)) !== source.version) throw sourceChanged(source);
      }
      const { ETag, ChecksumCRC32 } = output.CopyPartResult ?? {};
      return { number, size: range.length, tag: tagOf(ETag, ChecksumCRC32) };
    },

    async completeUpload(upload, uploaded, options, call) {
      const { key } = upload;
      const Parts = uploaded.map(completedPart);
      const input = { ...target(upload), MultipartUpload: { Parts } };
      const { output, reply } = await preconditions.apply(
        [{ condition: 'completeUpload', key, expect: options.expect }],
        call,
        (conditions) =>
          session.send(`to write "${key}"`, { call, headers: { ...encryption.use, ...conditions } }, (client, common) =>
            client.send(new sdk.CompleteMultipartUploadCommand({ ...common, ...input })),
          ),
      );
      if (!output.ETag && !new Xml(reply.body).closes('CompleteMultipartUploadResult')) {
        throw malformed('does not confirm the upload');
      }
      const etag = output.ETag || etagOfParts(Parts.map(({ ETag }) => versionOf(ETag)));
      const size = uploaded.reduce((sum, part) => sum + part.size, 0);
      const carried = cargoes.get(upload.id);
      cargoes.delete(upload.id);
      await carried?.finish(key, reply, call);
      return inspector.seen(writtenObject(key, etag, size, carried?.storageClass()), reply);
    },

    async abortUpload(upload, call) {
      const input = target(upload);
      cargoes.delete(upload.id);
      try {
        await session.send(`to abandon the upload of "${upload.key}"`, { call, raw: true }, (client, common) =>
          client.send(new sdk.AbortMultipartUploadCommand({ ...common, ...input })),
        );
      } catch (error) {
        if (!isStoreError(error, 'no-upload', 'not-found')) throw error;
      }
    },
  };
}
