// Mounts of a model S3 of the test's own, and a look into their state directories.
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Chunks } from '../support/model-s3/content.js';
import { ModelS3 } from '../support/model-s3/index.js';
import { digest } from './outside.js';

export const MODES = [
  { mode: 'by default', args: [] },
  { mode: 'with --write-back', args: ['--write-back'] },
];
export const WRITES = { method: ['PUT', 'POST', 'DELETE'] };

/** A bucket that `mount` takes. Its `texts` and `metadata` come straight from the model's memory. */
export async function modelBucket(objects = {}) {
  const s3 = await new ModelS3().listen();
  onTestFinished(() => s3.close());
  s3.createBucket('files');
  const stored = s3.bucket('files');
  for (const [key, text] of Object.entries(objects)) {
    stored.set(key, { content: new Chunks([Buffer.from(text)]), etag: digest(text), headers: {} });
  }
  return {
    s3,
    url: 's3://files',
    args: ['--endpoint', s3.endpoint],
    texts: () => Object.fromEntries([...stored.list({})].map(({ name, object }) => [name, String(object.content)])),
    metadata: (key, name) => stored.get(key).headers[`x-amz-meta-${name}`],
  };
}

export async function ownFiles({ cacheDir }, pattern) {
  const paths = await fs.readdir(cacheDir, { recursive: true });
  return paths.filter((path) => pattern.test(path)).map((path) => join(cacheDir, path));
}

/** Leaves what the script did in the journal of a --write-back mount, and none of it in the bucket. */
export async function crashAfter({ s3 }, mounted, script) {
  s3.inject('hang', WRITES);
  await mounted.sh(script);
  await mounted.kill();
  s3.heal();
}
