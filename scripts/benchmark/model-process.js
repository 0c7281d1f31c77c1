// The model S3, as the benchmark drives it from another process.
import { parseRange } from '../../test/support/model-s3/api.js';
import { ModelS3 } from '../../test/support/model-s3/index.js';
import { filesOf, keysOf } from './tree.js';

const model = await new ModelS3().listen();

export function createBucket(name, network) {
  model.createBucket(name);
  model.network = network;
  return model.endpoint;
}

export function deleteBucket(name) {
  model.deleteBucket(name);
  model.takeRequests();
  globalThis.gc();
}

/** Distributes the files over the buckets, round-robin. */
export function seed(names, tree) {
  const keys = [...keysOf(tree)];
  for (const [turn, name] of names.entries()) {
    const share = keys.filter((_, index) => index % names.length === turn);
    model.seed(name, share, tree.size);
  }
}

export function census(name, prefix) {
  const total = { files: 0, bytes: 0 };
  for (const { object } of model.bucket(name).list({ prefix })) {
    if (object.key.endsWith('/')) continue;
    total.files++;
    total.bytes += object.content.size;
  }
  return total;
}

export async function firstWrongKey(name, tree) {
  for (const { key, content } of filesOf(tree)) {
    const object = model.bucket(name).get(key);
    if (!object || !(await content.equals(object.content.slice()))) return key;
  }
}

export function takeRequests() {
  return model.takeRequests().map(({ kind, key, query, headers, bytesDown }) => ({
    kind,
    key: kind === 'LIST' ? (query.get('prefix') ?? '') : key,
    range: parseRange(headers.range, Infinity),
    bytesDown,
  }));
}
