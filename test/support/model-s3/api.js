// What the model answers to each kind of request. It checks no signature.
import { createHash, randomUUID } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { Bucket } from './bucket.js';
import { Chunks } from './content.js';
import { listObjects } from './listing.js';
import { elements, emptyReply, errorReply, escapeXml, tag, unescapeXml, xmlReply } from './replies.js';

const MiB = 1024 * 1024;
const SMALLEST_PART = 5 * MiB;
const LARGEST_COPY = 5 * 1024 * MiB;
const LONGEST_KEY = 1024;
const LARGEST_HASHED_BODY = MiB;
const CRC32 = 'x-amz-checksum-crc32';
const STORED_HEADER = /^(x-amz-meta-|content-(type|encoding|disposition|language)|cache-control|x-amz-storage-class)/;

class Refusal extends Error {
  constructor(status, code) {
    super(code);
    this.reply = errorReply(status, code);
  }
}

const quoted = (etag) => `"${etag}"`;
const etagElement = (etag) => tag('ETag', escapeXml(quoted(etag)));
const sameEtag = (given, object) => given.replaceAll('"', '') === object.etag;
const storedHeaders = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => STORED_HEADER.test(name)));

let etagsIssued = 0;

/** Unique, and shaped like a multipart ETag so that no client takes it for an MD5. */
export const opaqueEtag = (parts = 1) => `${(++etagsIssued).toString(16).padStart(32, '0')}-${parts}`;

/**
 * Verifies a body, and gives its ETag and the headers of the reply. The MD5 of a large body would take a core from the
 * client that is being timed, so only its CRC32 is verified, and not even that if the model is `lenient`.
 */
function receive({ chunks, size }, headers, lenient) {
  const [md5, crc] = [headers['content-md5'], headers[CRC32]];
  const claimed = md5 && Buffer.from(md5, 'base64').toString('hex');
  const hashOf = () => chunks.reduce((hash, chunk) => hash.update(chunk), createHash('md5')).digest('hex');
  const etag = size > LARGEST_HASHED_BODY ? (claimed ?? opaqueEtag()) : hashOf();
  const checksCrc = crc && !(lenient && size > LARGEST_HASHED_BODY);
  const crcOf = () => chunks.reduce((sum, chunk) => crc32(chunk, sum), 0);
  if ((claimed && claimed !== etag) || (checksCrc && Buffer.from(crc, 'base64').readUInt32BE() !== crcOf())) {
    throw new Refusal(400, 'BadDigest');
  }
  return { etag, reply: emptyReply({ etag: quoted(etag), ...(crc && { [CRC32]: crc }) }) };
}

/** The payload of an `aws-chunked` body: pieces that each follow a line with their length, then trailers. */
function unchunked(body) {
  const pieces = [];
  for (let at = 0; ;) {
    const [line] = String(Buffer.concat([...body.slice(at, at + 128)])).split('\r\n');
    const [start, length] = [at + line.length + 2, parseInt(line, 16)];
    if (!length) return new Chunks(pieces);
    pieces.push(...body.slice(start, start + length));
    at = start + length + 2;
  }
}

function checkConditions(object, { 'if-match': match, 'if-none-match': noneMatch }) {
  if (match && !object) throw new Refusal(404, 'NoSuchKey');
  if ((match && !sameEtag(match, object)) || (noneMatch === '*' && object))
    throw new Refusal(412, 'PreconditionFailed');
}

function existing(bucket, key, conditions) {
  const object = bucket.get(key);
  if (!object) throw new Refusal(404, 'NoSuchKey');
  checkConditions(object, conditions);
  return object;
}

/** The half-open range that a Range header asks of `size` bytes. */
export function parseRange(header, size) {
  const [, first, last] = /bytes=(\d*)-(\d*)/.exec(header ?? 'bytes=0-');
  if (!first) return [Math.max(0, size - Number(last)), size];
  return [Number(first), last ? Math.min(size, Number(last) + 1) : size];
}

function readObject(bucket, { method, key, headers: asked }) {
  const { content, etag, headers: stored, modified } = existing(bucket, key, asked);
  const [start, end] = parseRange(asked.range, content.size);
  if (asked.range && start >= content.size) throw new Refusal(416, 'InvalidRange');
  const headers = {
    'content-type': 'binary/octet-stream',
    ...stored,
    ...(asked.range && { 'content-range': `bytes ${start}-${end - 1}/${content.size}` }),
    'content-length': end - start,
    'accept-ranges': 'bytes',
    'last-modified': new Date(modified).toUTCString(),
    etag: quoted(etag),
  };
  return { status: asked.range ? 206 : 200, headers, body: method === 'HEAD' ? [] : content.slice(start, end) };
}

function commit(bucket, { key, headers }, object) {
  checkConditions(bucket.get(key), headers);
  bucket.set(key, object);
}

function deleteBatch(bucket, body) {
  const xml = body.toString();
  const quiet = elements(xml, 'Quiet')[0] === 'true';
  const results = elements(xml, 'Object').map((entry) => {
    const [[escapedKey], [etag]] = [elements(entry, 'Key'), elements(entry, 'ETag')];
    const key = unescapeXml(escapedKey);
    const object = bucket.get(key);
    if (etag && object && !sameEtag(unescapeXml(etag), object)) {
      return tag('Error', tag('Key', escapedKey), tag('Code', 'PreconditionFailed'), tag('Message', 'Wrong ETag'));
    }
    bucket.delete(key);
    return quiet ? '' : tag('Deleted', tag('Key', escapedKey));
  });
  return xmlReply('DeleteResult', ...results);
}

const copyResult = (root, etag) => xmlReply(root, etagElement(etag), tag('LastModified', new Date().toISOString()));

export class S3Api {
  buckets = new Map();
  #uploads = new Map();

  /** A `lenient` model is for timing peers: it takes `aws-chunked` bodies, and verifies no large one. */
  constructor(lenient = false) {
    this.lenient = lenient;
  }

  answer(request, body) {
    try {
      if (request.kind === 'BUCKET' && request.method === 'PUT' && !this.buckets.has(request.bucket)) {
        this.buckets.set(request.bucket, new Bucket());
      }
      if (Buffer.byteLength(request.key) > LONGEST_KEY) throw new Refusal(400, 'KeyTooLongError');
      const handler = this.#handlers[request.kind];
      const isChunked = 'x-amz-decoded-content-length' in request.headers;
      if (!handler || (isChunked && !this.lenient)) throw new Refusal(501, 'NotImplemented');
      return handler(this.#bucket(request.bucket), request, isChunked ? unchunked(body) : body);
    } catch (error) {
      if (error instanceof Refusal) return error.reply;
      throw error;
    }
  }

  #bucket(name) {
    if (!this.buckets.has(name)) throw new Refusal(404, 'NoSuchBucket');
    return this.buckets.get(name);
  }

  #upload({ query }) {
    if (!this.#uploads.has(query.get('uploadId'))) throw new Refusal(404, 'NoSuchUpload');
    return this.#uploads.get(query.get('uploadId'));
  }

  #copySource({ headers }) {
    const [, bucket, key] = /^\/?([^/]+)\/(.*)$/s.exec(decodeURIComponent(headers['x-amz-copy-source']));
    return existing(this.#bucket(bucket), key, { 'if-match': headers['x-amz-copy-source-if-match'] });
  }

  #addPart(request, part) {
    this.#upload(request).parts.set(request.query.get('partNumber'), part);
  }

  #handlers = {
    LIST: listObjects,
    HEAD: readObject,
    GET: readObject,
    DELETE_BATCH: (bucket, _, body) => deleteBatch(bucket, body),

    BUCKET: (_, { query }) => {
      if (query.has('location')) return xmlReply('LocationConstraint');
      return query.has('versioning') ? xmlReply('VersioningConfiguration') : emptyReply();
    },

    PUT: (bucket, request, content) => {
      checkConditions(bucket.get(request.key), request.headers);
      const { etag, reply } = receive(content, request.headers, this.lenient);
      bucket.set(request.key, { content, etag, headers: storedHeaders(request.headers) });
      return reply;
    },

    COPY: (bucket, request) => {
      const { content, etag, headers } = this.#copySource(request);
      if (content.size > LARGEST_COPY) throw new Refusal(400, 'InvalidRequest');
      const replaces = request.headers['x-amz-metadata-directive'] === 'REPLACE';
      commit(bucket, request, { content, etag, headers: replaces ? storedHeaders(request.headers) : headers });
      return copyResult('CopyObjectResult', etag);
    },

    DELETE: (bucket, { key, headers }) => {
      if (bucket.get(key)) checkConditions(bucket.get(key), headers);
      bucket.delete(key);
      return emptyReply({}, 204);
    },

    START_UPLOAD: (bucket, { key, headers }) => {
      const id = randomUUID();
      this.#uploads.set(id, { bucket, key, headers: storedHeaders(headers), parts: new Map() });
      return xmlReply('InitiateMultipartUploadResult', tag('Key', escapeXml(key)), tag('UploadId', id));
    },

    PUT_PART: (_, request, content) => {
      const { reply } = receive(content, request.headers, this.lenient);
      this.#addPart(request, content);
      return reply;
    },

    COPY_PART: (_, request) => {
      const { content } = this.#copySource(request);
      const range = parseRange(request.headers['x-amz-copy-source-range'], content.size);
      this.#addPart(request, new Chunks([...content.slice(...range)]));
      return copyResult('CopyPartResult', opaqueEtag());
    },

    COMPLETE_UPLOAD: (bucket, request, body) => {
      const upload = this.#upload(request);
      const parts = elements(body.toString(), 'PartNumber').map((number) => upload.parts.get(number));
      if (parts.includes(undefined)) throw new Refusal(400, 'InvalidPart');
      if (parts.slice(0, -1).some(({ size }) => size < SMALLEST_PART)) throw new Refusal(400, 'EntityTooSmall');
      const etag = opaqueEtag(parts.length);
      const content = new Chunks(parts.flatMap(({ chunks }) => chunks));
      commit(bucket, request, { content, etag, headers: upload.headers });
      this.#uploads.delete(request.query.get('uploadId'));
      return xmlReply('CompleteMultipartUploadResult', tag('Key', escapeXml(request.key)), etagElement(etag));
    },

    ABORT_UPLOAD: (_, { query }) => {
      this.#uploads.delete(query.get('uploadId'));
      return emptyReply({}, 204);
    },

    LIST_UPLOADS: (bucket, { query }) => {
      const open = [...this.#uploads]
        .filter(([, upload]) => upload.bucket === bucket && upload.key.startsWith(query.get('prefix') ?? ''))
        .map(([id, { key }]) => tag('Upload', tag('Key', escapeXml(key)), tag('UploadId', id)));
      return xmlReply('ListMultipartUploadsResult', tag('IsTruncated', false), ...open);
    },
  };
}
