// Names a path-style S3 request, so that it can be answered, counted or picked for a fault.

function kindOf(method, key, query, headers) {
  const copies = 'x-amz-copy-source' in headers;
  if (['acl', 'tagging', 'ownershipControls'].some((name) => query.has(name))) return 'PROPERTY';
  if (!key) {
    if (query.has('delete')) return 'DELETE_BATCH';
    if (query.has('uploads')) return 'LIST_UPLOADS';
    return method === 'GET' && !query.has('location') && !query.has('versioning') ? 'LIST' : 'BUCKET';
  }
  if (query.has('uploads')) return 'START_UPLOAD';
  if (query.has('uploadId')) {
    const part = copies ? 'COPY_PART' : 'PUT_PART';
    return { PUT: part, POST: 'COMPLETE_UPLOAD', DELETE: 'ABORT_UPLOAD' }[method] ?? 'LIST_PARTS';
  }
  return copies ? 'COPY' : method;
}

/** A log entry for the request. Whoever serves it fills in the status and the sizes of the two bodies. */
export function describeRequest({ method, url, headers }) {
  const [, bucket, path = '', search] = /^\/([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s.exec(url);
  const key = decodeURIComponent(path);
  const query = new URLSearchParams(search);
  const kind = kindOf(method, key, query, headers);
  return { kind, method, bucket, key, query, headers, status: 0, bytesUp: 0, bytesDown: 0 };
}

/** Counts by kind, such as `{ LIST: 2, PUT: 1 }`. */
export function countKinds(requests) {
  const counts = {};
  for (const { kind } of requests) counts[kind] = (counts[kind] ?? 0) + 1;
  return counts;
}

const sum = (requests, field) => requests.reduce((total, request) => total + request[field], 0);
const ofKinds = (requests, ...kinds) => requests.filter(({ kind }) => kinds.includes(kind));

/** The bytes of objects, leaving out listings and other XML. */
export const bytesFetched = (requests) => sum(ofKinds(requests, 'GET'), 'bytesDown');
export const bytesUploaded = (requests) => sum(ofKinds(requests, 'PUT', 'PUT_PART'), 'bytesUp');
