// Tells the store's own replies from those of a gateway in front of it.
import type { Reply } from '../network/client.js';
import type { ReplyHead } from '../network/reply-parser.js';
import { holdsPage, isHtml, needsProvenance } from '../gateway.js';
import { Xml } from './xml.js';

const REQUEST_IDS = [
  'x-amz-request-id',
  'x-amz-id-2',
  'x-amzn-requestid',
  'x-guploader-uploadid',
  'x-oss-request-id',
  'x-cos-request-id',
];
const SHORTEST_NOT_FOUND = '<Error><Code>NoSuchKey</Code></Error>'.length;

const hasRequestId = ({ headers }: ReplyHead) => REQUEST_IDS.some((name) => headers.has(name));

/** R2 sends no request id but Cloudflare's, which on any other host may be a proxy's. */
const isFromR2 = ({ headers }: ReplyHead, endpoint: URL | undefined) =>
  headers.has('cf-ray') && endpoint?.hostname.endsWith('.r2.cloudflarestorage.com') === true;

/** A refused HEAD has only the type and length of its error document. A gateway types its page as text, or has none. */
function describesErrorDocument({ status, headers }: ReplyHead): boolean {
  const type = headers.get('content-type');
  if (type !== undefined) return /^(application|text)\/xml/i.test(type);
  return status !== 404 || Number(headers.get('content-length')) >= SHORTEST_NOT_FOUND;
}

export function isStoresOwn(method: string, reply: Reply, endpoint: URL | undefined): boolean {
  const { status, body } = reply;
  if (hasRequestId(reply) || isFromR2(reply, endpoint)) return true;
  if (status < 300) return !holdsPage(reply) && (method !== 'DELETE' || status === 204 || body.length > 0);
  if (!needsProvenance(status)) return true;
  return method === 'HEAD' ? describesErrorDocument(reply) : new Xml(body).text('Code') !== undefined;
}

/** A web server gives its static pages an ETag too, but not a digest. */
export function mayBeStaticPage(head: ReplyHead): boolean {
  return isHtml(head) && !hasRequestId(head) && !/[\da-f]{32}/i.test(head.headers.get('etag') ?? '');
}
