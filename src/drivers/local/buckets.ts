// A store's directory as a bucket. The directories beside it are the other buckets.
import fs from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Driver } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { errnoOf, ifMissing, PRIVATE_DIRECTORY, toStoreError } from './tree.js';

type BucketCalls = Pick<Driver, 'listBuckets' | 'createBucket' | 'deleteBucket'>;

function fail(error: unknown): never {
  throw toStoreError(error);
}

async function listBeside(root: string): Promise<string[]> {
  const entries = (await fs.readdir(dirname(root), { withFileTypes: true }).catch(ifMissing)) ?? [];
  return entries.filter((entry) => entry.isDirectory() && !entry.name.startsWith('.')).map(({ name }) => name);
}

async function create(root: string): Promise<void> {
  const made = await fs.mkdir(root, { recursive: true });
  if (made === undefined) throw new StoreError('invalid', `the directory ${root} exists already`);
}

async function remove(root: string): Promise<void> {
  const notEmpty = () => new StoreError('invalid', `the directory ${root} is not empty`);
  const names = await fs.readdir(root).catch(ifMissing);
  if (!names) throw new StoreError('no-bucket', `the directory ${root} does not exist`);
  if (names.some((name) => `${name}/` !== PRIVATE_DIRECTORY)) throw notEmpty();
  await fs.rm(join(root, PRIVATE_DIRECTORY.slice(0, -1)), { recursive: true, force: true });
  await fs.rmdir(root).catch((error: unknown) => {
    throw errnoOf(error) === 'ENOTEMPTY' ? notEmpty() : error;
  });
}

export function bucketCalls(root: string): BucketCalls {
  return {
    listBuckets: () => listBeside(root).catch(fail),
    createBucket: () => create(root).catch(fail),
    deleteBucket: () => remove(root).catch(fail),
  };
}
