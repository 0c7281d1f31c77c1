// ListObjects, in both versions.
import { escapeXml, tag, xmlReply } from './replies.js';

const PAGE = 1000;

const urlEncode = (name) => encodeURIComponent(name).replaceAll('%2F', '/').replaceAll('%20', '+');

function render({ name, object }, encode) {
  if (!object) return `<CommonPrefixes><Prefix>${encode(name)}</Prefix></CommonPrefixes>`;
  return (
    `<Contents><Key>${encode(name)}</Key><LastModified>${new Date(object.modified).toISOString()}</LastModified>` +
    `<ETag>&quot;${object.etag}&quot;</ETag><Size>${object.content.size}</Size>` +
    '<StorageClass>STANDARD</StorageClass></Contents>'
  );
}

export function listObjects(bucket, { query }) {
  const [prefix, delimiter] = [query.get('prefix') ?? '', query.get('delimiter') ?? ''];
  const token = query.get('continuation-token');
  const after = token ? Buffer.from(token, 'hex').toString() : (query.get('start-after') ?? query.get('marker') ?? '');
  const limit = Math.min(PAGE, Number(query.get('max-keys') ?? PAGE));
  const encodesUrls = query.get('encoding-type') === 'url';
  const encode = encodesUrls ? urlEncode : escapeXml;

  const page = [];
  let truncated = false;
  for (const entry of bucket.list({ prefix, delimiter, after })) {
    if (limit === 0) break;
    truncated = page.length === limit;
    if (truncated) break;
    page.push(entry);
  }

  const last = page.at(-1)?.name ?? after;
  const next = query.has('list-type')
    ? tag('NextContinuationToken', Buffer.from(last).toString('hex'))
    : tag('NextMarker', encode(last));
  const reply = xmlReply(
    'ListBucketResult',
    tag('Prefix', encode(prefix)),
    tag('KeyCount', page.length),
    tag('IsTruncated', truncated),
    encodesUrls ? tag('EncodingType', 'url') : '',
    truncated ? next : '',
    ...page.filter(({ object }) => object).map((entry) => render(entry, encode)),
    ...page.filter(({ object }) => !object).map((entry) => render(entry, encode)),
  );
  return { ...reply, shareOfPage: page.length / PAGE };
}
