// A driver that keeps its objects in a Map, for map:// sources. See docs/drivers.md.
import { randomUUID } from 'node:crypto';
import { registerDriver, StoreError } from 'bucketmount';

const capabilities = {
  ...{ writable: true, sortedListing: true, startAfter: false, realDirectories: false, rootMarker: false },
  conditions: { put: false, completeUpload: false, copyTarget: false, copySource: false, delete: false },
  ...{ maxObjectSize: 2 ** 30, maxCopySize: 2 ** 30, maxDeleteBatch: 1000 },
  multipart: {
    ...{ minPartSize: 1, maxPartSize: 2 ** 30, maxParts: 10_000 },
    ...{ equalParts: false, partCopy: 'none', detailsAtCompletion: true },
  },
};

function fail(kind, message) {
  throw new StoreError(kind, message);
}

registerDriver('map', () => {
  const objects = new Map();
  const uploads = new Map();
  const find = (key) => objects.get(key) ?? fail('not-found', `${key} does not exist`);
  const partsOf = ({ id }) => uploads.get(id) ?? fail('no-upload', 'the upload is over');

  async function put(key, chunks, { details }) {
    const bytes = Buffer.concat(chunks);
    const info = { key, size: bytes.length, version: randomUUID(), modified: Date.now(), details };
    objects.set(key, { info, bytes });
    return info;
  }

  return {
    capabilities,
    validate(key, details) {
      if (key.length > 1024) fail('key-too-long', 'a key has 1024 characters at most');
      if (JSON.stringify(details ?? {}).length > 8192) fail('metadata-too-large', 'metadata has 8 KiB at most');
    },
    head: async (key) => find(key).info,
    async list({ prefix, recursive, cursor = '', limit = 1000 }) {
      const fold = (key) => (recursive ? key : key.slice(0, key.indexOf('/', prefix.length) + 1) || key);
      const isFolded = (name) => !recursive && name.endsWith('/') && name !== prefix;
      const keys = [...objects.keys()].filter((key) => key.startsWith(prefix));
      const names = [...new Set(keys.map(fold))].sort().filter((name) => name > cursor);
      const page = names.slice(0, limit);
      return {
        objects: page.filter((name) => !isFolded(name)).map((key) => find(key).info),
        prefixes: page.filter(isFolded),
        cursor: names.length > limit ? page.at(-1) : undefined,
      };
    },
    async read({ key, version }, { offset, length }, sink) {
      const { info, bytes } = find(key);
      if (info.version !== version) fail('precondition', `${key} has changed`);
      sink(bytes.subarray(offset, offset + length));
    },
    put,
    async copy(source, key, { details }) {
      const { info, bytes } = find(source.key);
      return put(key, [bytes], { details: details ?? info.details });
    },
    async delete(deletions) {
      for (const { key } of deletions) objects.delete(key);
      return new Map();
    },
    async beginUpload(key) {
      const id = randomUUID();
      uploads.set(id, []);
      return { key, id };
    },
    async putPart(upload, number, chunks) {
      const bytes = (partsOf(upload)[number] = Buffer.concat(chunks));
      return { number, size: bytes.length, tag: String(number) };
    },
    copyPart: async () => fail('unsupported', 'parts cannot be copied'),
    async completeUpload(upload, parts, options) {
      const chunks = parts.map(({ number }) => partsOf(upload)[number]);
      uploads.delete(upload.id);
      return put(upload.key, chunks, options);
    },
    abortUpload: async ({ id }) => void uploads.delete(id),
    close() {},
  };
});
