// Uploads that are sent through links.
import type { Call, LinkedWrite, MultipartUpload, UploadedPart } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import type { Context, Headers } from './context.js';
import { detailsToHeaders, versionOf } from './objects.js';
import { headersOfChoices } from './properties.js';
import type { WriterParts } from './writer.js';
import { Xml } from './xml.js';

/** The headers that the link signs, and whether the store is known to enforce the condition among them. */
export function termsOf({ context, preconditions, properties }: WriterParts, key: string, write: LinkedWrite) {
  const { details, expect, choices, part } = write;
  const { conditions, enforcesCreate = false } = context.capabilities;
  const headers: Headers = part
    ? {}
    : {
        ...properties.fixed,
        ...headersOfChoices(choices),
        ...detailsToHeaders(details),
        ...preconditions.headersFor([{ condition: 'put', key, expect }]),
      };
  return { headers, enforcesCondition: conditions.put || (expect === null && enforcesCreate) };
}

/** Gives the parts their ETags from the store, since a browser may not be allowed to read those of its own PUTs. */
export async function withTags(
  { session }: Context,
  { key, id }: MultipartUpload,
  parts: readonly UploadedPart[],
  call?: Call,
): Promise<UploadedPart[]> {
  const stored = new Map<number, UploadedPart>();
  let marker: string | undefined;
  do {
    const request = { method: 'GET', key, query: { uploadId: id, 'part-number-marker': marker } } as const;
    const page = new Xml((await session.request(`to list the parts of "${key}"`, request, { call })).body);
    for (const part of page.elements('Part')) {
      const number = Number(part.text('PartNumber'));
      stored.set(number, { number, size: Number(part.text('Size')), tag: versionOf(part.text('ETag')) });
    }
    marker = page.text('IsTruncated') === 'true' ? page.text('NextPartNumberMarker') : undefined;
  } while (marker);
  return parts.map(({ number, size }) => {
    const part = stored.get(number);
    if (part?.size !== size) throw new StoreError('no-upload', `part ${number} of "${key}" has not arrived`);
    return part;
  });
}
