// Most of a listing is entries of one plain form. One pattern reads those, five times as fast as `Xml`, which gets the rest.
import { Xml } from './xml.js';

/** The text of an entry's elements. */
export type Listed = Record<'key' | 'modified' | 'etag' | 'size' | 'storageClass', string | undefined>;

const FIRST = '<Contents>';
const OWNER = String.raw`(?:<Owner>(?:<ID>[\w-]*</ID>|<DisplayName>[\w .@-]*</DisplayName>)*</Owner>)?`;
/** In the order of Amazon, MinIO and Ceph. The key is printable ASCII with no markup. */
const PLAIN_ENTRY = new RegExp(
  [
    String.raw`${FIRST}<Key>([ -%'-;=-~]+)</Key><LastModified>([\w:.+-]+)</LastModified>`,
    String.raw`<ETag>("|&quot;|&#34;)([\w-]+)\3</ETag>`,
    String.raw`(?:<ChecksumAlgorithm>\w*</ChecksumAlgorithm>|<ChecksumType>\w*</ChecksumType>)*`,
    String.raw`<Size>(\d+)</Size>${OWNER}(?:<StorageClass>(\w+)</StorageClass>)?${OWNER}(?:<Type>\w*</Type>)?</Contents>`,
  ].join(''),
  'y',
);
const KEY_AT = `${FIRST}<Key>`.length;
const BEFORE_ETAG = '</Key><LastModified></LastModified><ETag>'.length;
/** Stands for the plain entries, to prove that they were elements of the document, and not the text of a comment. */
const PLACEHOLDER = 'bucketmount-plain-entries';

export const listedIn = (entry: Xml): Listed => ({
  key: entry.text('Key'),
  modified: entry.text('LastModified'),
  etag: entry.text('ETag'),
  size: entry.text('Size'),
  storageClass: entry.text('StorageClass'),
});

/** The plain entries that a listing starts with, and the document without them. */
export function readListing(body: Buffer): { plain: Listed[]; xml: Xml } {
  const markup = body.toString('latin1');
  const start = markup.indexOf('<Contents');
  const plain: Listed[] = [];
  let end = (PLAIN_ENTRY.lastIndex = Math.max(0, start));
  for (let match; (match = PLAIN_ENTRY.exec(markup)); end = PLAIN_ENTRY.lastIndex) {
    const { 1: key = '', 2: modified = '', 3: quote = '', 4: etag = '', 5: size, 6: storageClass } = match;
    const keyEnd = end + KEY_AT + key.length;
    const etagAt = keyEnd + BEFORE_ETAG + modified.length + quote.length;
    // What is kept is copied from the bytes: a slice of the markup would keep all of it in memory.
    plain.push({
      key: body.toString('latin1', end + KEY_AT, keyEnd),
      modified,
      etag: body.toString('latin1', etagAt, etagAt + etag.length),
      size,
      storageClass: storageClass === 'STANDARD' ? undefined : storageClass && Buffer.from(storageClass).toString(),
    });
  }
  if (plain.length > 0) {
    const xml = new Xml(Buffer.concat([body.subarray(0, start), Buffer.from(`<${PLACEHOLDER}/>`), body.subarray(end)]));
    if (xml.text(PLACEHOLDER) === '') return { plain, xml };
  }
  return { plain: [], xml: new Xml(body) };
}
