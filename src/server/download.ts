// Serves a stored file so that it cannot run in the application's origin.
import { contentDisposition, contentTypeOf, type ObjectStat, type ObjectStore } from '../index.js';
import { HttpError } from './errors.js';

/** A browser shows these, and runs nothing of theirs. */
const PASSIVE =
  /^(image\/(png|apng|jpeg|gif|webp|avif|bmp|x-icon|vnd\.microsoft\.icon)|(audio|video)\/[\w.-]+|application\/(pdf|mp4|ogg))$/;
const TEXT = /^text\/|^application\/(json|javascript|xml|yaml|toml|sql|x-sh|[\w.-]+\+(json|xml))$/;
const UNKNOWN = ['application/octet-stream', 'binary/octet-stream'];

export interface Presentation {
  name: string;
  download?: boolean;
}

/** The stored type is the uploader's claim, so only one that is known to be harmless is shown. HTML is shown as text. */
export function presentationOf(stat: ObjectStat, { name, download }: Presentation) {
  const stored = /^[\w.+-]+\/[\w.+-]+(?=\s*(;|$))/.exec(stat.contentType ?? '')?.[0].toLowerCase();
  const type = stored && !UNKNOWN.includes(stored) ? stored : contentTypeOf(stat.key);
  const inline = !download && (PASSIVE.test(type) || TEXT.test(type));
  return {
    contentType: inline && TEXT.test(type) ? 'text/plain; charset=utf-8' : type,
    // An `<img>` still shows an SVG that is an attachment, and runs none of its scripts.
    contentDisposition: contentDisposition(name, inline ? 'inline' : 'attachment'),
  };
}

/** RFC 9110: a malformed header, or one with several ranges, is ignored. */
function rangeOf(header: string | null, size: number): { start: number; end: number } | undefined {
  const [, first = '', last = ''] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? '') ?? [];
  if (first + last === '' || (first && last && Number(last) < Number(first))) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  if (start >= size)
    throw new HttpError('bad-range', `The file has ${size} bytes`, { 'content-range': `bytes */${size}` });
  return { start, end: first && last ? Math.min(Number(last), size - 1) : size - 1 };
}

/** Waits for the first bytes, so that a failure to read still gets its status. */
async function started(source: AsyncIterable<Uint8Array>): Promise<ReadableStream<Uint8Array>> {
  const chunks = source[Symbol.asyncIterator]();
  let first: IteratorResult<Uint8Array, unknown> | undefined = await chunks.next();
  return new ReadableStream({
    async pull(controller) {
      const next = first ?? (await chunks.next());
      first = undefined;
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    async cancel() {
      await chunks.return?.();
    },
  });
}

export async function download(
  store: ObjectStore,
  path: string,
  options: Presentation & { versionId?: string },
  { headers: asked, method, signal }: Request,
): Promise<Response> {
  const { versionId } = options;
  await store.authorize('read', path);
  const stat = await store.stat(path, { versionId, signal });
  const { contentType, contentDisposition } = presentationOf(stat, options);
  const etag = `"${Buffer.from(stat.version ?? '').toString('base64url')}"`;
  const headers = new Headers({ etag, 'cache-control': 'private, no-cache', 'accept-ranges': 'bytes' });
  if (asked.get('if-none-match') === etag) return new Response(null, { status: 304, headers });

  const range = (asked.get('if-range') ?? etag) === etag ? rangeOf(asked.get('range'), stat.size) : undefined;
  headers.set('content-type', contentType);
  headers.set('content-disposition', contentDisposition);
  headers.set('content-length', String(range ? range.end - range.start + 1 : stat.size));
  if (range) headers.set('content-range', `bytes ${range.start}-${range.end}/${stat.size}`);
  if (/^(gzip|br|deflate|zstd)$/.test(stat.contentEncoding ?? ''))
    headers.set('content-encoding', stat.contentEncoding ?? '');
  // Browsers' own viewers of PDF and media do not work in a sandbox.
  if (!PASSIVE.test(contentType))
    headers.set('content-security-policy', "sandbox; default-src 'none'; style-src 'unsafe-inline'");

  const read = () => store.stream(path, { ...range, versionId, ifMatch: stat.version, signal });
  return new Response(method === 'HEAD' ? null : await started(read()), { status: range ? 206 : 200, headers });
}
