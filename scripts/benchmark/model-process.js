// The model S3, as the benchmark drives it from another process.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { writeCertificate } from '../../test/support/certificate.js';
import { parseRange } from '../../test/support/model-s3/api.js';
import { ModelS3 } from '../../test/support/model-s3/index.js';
import { filesOf, keysOf } from './tree.js';

function certificate() {
  const directory = mkdtempSync(join(tmpdir(), 'bucketmount-bench-tls-'));
  process.on('exit', () => rmSync(directory, { recursive: true }));
  const [keyFile, caBundle] = ['key.pem', 'ca.pem'].map((name) => join(directory, name));
  writeCertificate(keyFile, caBundle);
  return { key: readFileSync(keyFile), cert: readFileSync(caBundle), caBundle };
}

const tls = certificate();
const [plain, secure] = await Promise.all(
  [{}, { tls }].map((more) => new ModelS3({ lenient: true, ...more }).listen()),
);
let model;

export function createBucket(name, network) {
  model = network.tls ? secure : plain;
  model.createBucket(name);
  model.network = network;
  model.heal();
  if (network.slow) model.inject('delay', network.slow);
  return { endpoint: model.endpoint, caBundle: network.tls && tls.caBundle };
}

export function deleteBucket(name) {
  model.deleteBucket(name);
  model.takeRequests();
  globalThis.gc();
}

/** Distributes the files over the buckets, round-robin. With a `mode`, they and their directories are as a mount leaves them. */
export function seed(names, tree) {
  const keys = [...keysOf(tree)];
  for (const [turn, name] of names.entries()) {
    const share = keys.filter((_, index) => index % names.length === turn);
    model.seed(name, share, tree.size, tree.mode && { 'x-amz-meta-mode': String(0o100000 | tree.mode) });
    const directories = new Set(tree.mode && share.map((key) => key.slice(0, key.lastIndexOf('/') + 1)));
    model.seed(name, directories, 0, { 'x-amz-meta-ctime': '1' });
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
