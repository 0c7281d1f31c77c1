// The JSON API as Google documents it, for what fake-gcs-server leaves out: conditions, ACLs, keys, classes, soft delete
// and the folders of a hierarchical bucket.
import { checksumOf } from '../../src/store/checksum.js';
import { compareKeys } from '../../src/store/keys.js';
import { standIn } from './http-stand-in.js';

export const json = (value, status = 200) => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(value),
});
export const refusal = (status, reason, message = reason) =>
  json({ error: { code: status, message, errors: [{ reason, message }] } }, status);

const NOT_FOUND = refusal(404, 'notFound');
const UNMET = refusal(412, 'conditionNotMet');
const fails = (condition, actual) => condition !== undefined && condition !== (actual ?? '0');

function parseUpload({ headers, body }) {
  const [, resource, data] = body.toString('latin1').split(`--${headers['content-type'].split('boundary=')[1]}`);
  const contentOf = (part) => Buffer.from(part.slice(part.indexOf('\r\n\r\n') + 4, -2), 'latin1');
  return [JSON.parse(contentOf(resource)), contentOf(data)];
}

/** One page of sorted names. A token is the name to start at. */
function pageOf(names, { startOffset = '', endOffset, pageToken = '', maxResults, pageSize }) {
  const size = Number(maxResults ?? pageSize ?? 1000);
  const rest = [...new Set(names)]
    .filter((name) => compareKeys(name, startOffset) >= 0 && compareKeys(name, pageToken) >= 0)
    .filter((name) => endOffset === undefined || compareKeys(name, endOffset) < 0)
    .sort(compareKeys);
  return { names: rest.slice(0, size), nextPageToken: rest[size] };
}

export class GcsModel {
  objects = new Map();
  folders = new Set();
  /** What soft delete would keep and bill. */
  softDeleted = [];
  defaultClass = 'STANDARD';
  /** Set for a bucket with fine-grained access. */
  defaultAcl = undefined;
  hierarchical = false;
  /** Without the right, an ACL shows only on objects that the caller wrote. */
  showsAcls = true;
  clock = 1000;

  /** `model.intercept(request, serve)` may answer in the store's place. */
  static async start(settings = {}) {
    const model = Object.assign(new GcsModel(), settings);
    const handle = async (request) =>
      (await model.intercept?.(request, () => model.serve(request))) ?? model.serve(request);
    const { endpoint, requests } = await standIn({ handle });
    const bucket = { url: 'gs://box', args: ['--endpoint', endpoint, '--anonymous'], env: {} };
    return Object.assign(model, bucket, { requests, options: { endpoint, anonymous: true } });
  }

  keys = () => [...this.objects.keys()].sort();

  async put(name, bytes, { kmsKeyName, ...resource } = {}) {
    const data = Buffer.from(bytes);
    const sums = { md5Hash: await checksumOf('md5', [data]), crc32c: await checksumOf('crc32c', [data]) };
    for (const [field, actual] of Object.entries(sums)) {
      if (fails(resource[field], actual)) {
        return refusal(400, 'invalid', `Provided ${field} "${resource[field]}" doesn't match calculated "${actual}".`);
      }
    }
    if (kmsKeyName?.includes('cryptoKeyVersions')) return refusal(400, 'cloudKmsBadKey');
    const object = {
      ...{ storageClass: this.defaultClass, acl: this.defaultAcl, ...sums, ...resource },
      ...{ name, data, size: String(data.length), generation: String(++this.clock), metageneration: '1' },
      ...{ updated: new Date().toISOString(), kmsKeyName: kmsKeyName && `${kmsKeyName}/cryptoKeyVersions/1` },
    };
    if (resource.componentCount) delete object.md5Hash;
    this.objects.set(name, object);
    if (this.hierarchical) for (const { index } of name.matchAll(/\//g)) this.folders.add(name.slice(0, index + 1));
    return undefined;
  }

  shown(name, { projection }, isOurs = false) {
    const { acl, ...resource } = { ...this.objects.get(name), data: undefined };
    return projection === 'full' && (this.showsAcls || isOurs) ? { ...resource, acl } : resource;
  }

  serve(request) {
    const [collection, ...path] = request.pathname.split('/b/box/').slice(1).join('/').split('/');
    const [name, action, , target] = path.map(decodeURIComponent);
    if (collection === 'storageLayout') return json({ hierarchicalNamespace: { enabled: this.hierarchical } });
    if (collection === 'folders') return this.serveFolder(request, name);
    if (request.method !== 'POST') return name === undefined ? this.list(request) : this.serveObject(request, name);
    if (action === 'compose') return this.compose(request, name);
    if (action === 'rewriteTo') return this.rewrite(request, name, target);
    const [resource, data] = parseUpload(request);
    return this.write(request, resource.name, data, resource);
  }

  list({ query }) {
    const { prefix = '', delimiter, includeFoldersAsPrefixes } = query;
    const folders = includeFoldersAsPrefixes ? [...this.folders].filter((name) => name !== prefix) : [];
    const isFolded = (name) => delimiter !== undefined && name.includes('/', prefix.length);
    const all = [...this.objects.keys(), ...folders]
      .filter((name) => name.startsWith(prefix))
      .map((name) => (isFolded(name) ? name.slice(0, name.indexOf('/', prefix.length) + 1) : name));
    const { names, nextPageToken } = pageOf(all, query);
    const fields = /items\((.*)\)/.exec(query.fields)[1].split(/[,()]/);
    const items = names
      .filter((name) => !isFolded(name))
      .map((name) => Object.fromEntries(Object.entries(this.shown(name, query)).filter(([f]) => fields.includes(f))));
    return json({ items, prefixes: names.filter(isFolded), nextPageToken });
  }

  serveFolder({ method, query }, name) {
    if (!this.hierarchical) return refusal(409, 'conflict', 'The bucket does not support hierarchical namespace.');
    if (name === undefined) {
      const all = [...this.folders].filter((folder) => folder.startsWith(query.prefix));
      const { names, nextPageToken } = pageOf(all, query);
      return json({ kind: 'storage#folders', items: names.map((name) => ({ name })), nextPageToken });
    }
    if (!this.folders.has(name)) return NOT_FOUND;
    if (method === 'GET') return json({ name });
    const below = [...this.objects.keys(), ...[...this.folders].filter((folder) => folder !== name)];
    if (below.some((key) => key.startsWith(name))) {
      return refusal(409, 'conflict', 'The folder you tried to delete is not empty.');
    }
    this.folders.delete(name);
    return { status: 204 };
  }

  serveObject({ method, query, headers, body }, name) {
    const object = this.objects.get(name);
    if (!object || fails(query.generation, object.generation)) return NOT_FOUND;
    if (fails(query.ifGenerationMatch, object.generation)) return UNMET;
    if (fails(query.ifMetagenerationMatch, object.metageneration)) return UNMET;
    if (method === 'DELETE') {
      if (object.temporaryHold) return refusal(403, 'objectUnderActiveHold');
      this.softDeleted.push(name);
      this.objects.delete(name);
      return { status: 204 };
    }
    if (method === 'PATCH') this.patch(name, JSON.parse(body));
    if (query.alt !== 'media') return json(this.shown(name, query));
    const [first, last] = headers.range.match(/\d+/g).map(Number);
    const hashes = [`crc32c=${object.crc32c}`, ...(object.md5Hash ? [`md5=${object.md5Hash}`] : [])];
    const facts = { 'x-goog-generation': object.generation, 'x-goog-hash': hashes };
    const extent = { 'content-range': `bytes ${first}-${last}/${object.size}` };
    return { status: 206, headers: { ...facts, ...extent }, body: object.data.subarray(first, last + 1) };
  }

  patch(name, changes) {
    const object = this.objects.get(name);
    const entries = Object.entries({ ...object.metadata, ...changes.metadata }).filter(([, value]) => value !== null);
    const metageneration = String(Number(object.metageneration) + 1);
    Object.assign(object, changes, { metadata: Object.fromEntries(entries), metageneration });
  }

  async write({ query }, name, data, resource, wrap = (written) => written) {
    if (fails(query.ifGenerationMatch, this.objects.get(name)?.generation)) return UNMET;
    if (resource.kmsKeyName) return refusal(400, 'invalid', 'The key must be a parameter.');
    const kmsKeyName = query.kmsKeyName ?? query.destinationKmsKeyName;
    return (await this.put(name, data, { ...resource, kmsKeyName })) ?? json(wrap(this.shown(name, query, true)));
  }

  rewrite(request, from, to) {
    const [source, { query }] = [this.objects.get(from), request];
    if (!source) return NOT_FOUND;
    if (fails(query.ifSourceGenerationMatch, source.generation)) return UNMET;
    if (fails(query.ifSourceMetagenerationMatch, source.metageneration)) return UNMET;
    return this.write(request, to, source.data, JSON.parse(request.body), (resource) => ({ done: true, resource }));
  }

  async compose(request, name) {
    const { destination, sourceObjects, deleteSourceObjects } = JSON.parse(request.body);
    const sources = sourceObjects.map((source) => this.objects.get(source.name));
    if (sources.includes(undefined)) return NOT_FOUND;
    if (sources.length > 32) return refusal(400, 'invalid');
    const resource = { ...destination, storageClass: sources[0].storageClass, componentCount: sources.length };
    const reply = await this.write(request, name, Buffer.concat(sources.map(({ data }) => data)), resource);
    if (reply.status === 200 && deleteSourceObjects) for (const source of sources) this.objects.delete(source.name);
    return reply;
  }
}
