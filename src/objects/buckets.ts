import type { Call, Driver } from '../store/driver.js';
import { isStoreError, StoreError } from '../store/errors.js';
import type { Location } from './location.js';
import { removeTree } from './remove-tree.js';
import type { Report } from './report.js';

function need<T>(call: T | undefined): T {
  if (!call)
    throw new StoreError('unsupported', 'only a plain store on S3, GCS, Azure or a disk has buckets to manage');
  return call;
}

export const listBuckets = async (driver: Driver, call: Call) => (await need(driver.listBuckets)(call)).sort();
export const createBucket = async (driver: Driver, call: Call) => need(driver.createBucket)(call);
export const deleteBucket = async (driver: Driver, call: Call) => need(driver.deleteBucket)(call);

export async function bucketExists(driver: Driver, call: Call): Promise<boolean> {
  try {
    await driver.list({ prefix: '', limit: 1 }, call);
    return true;
  } catch (error) {
    if (isStoreError(error, 'no-bucket')) return false;
    throw error;
  }
}

/** Removes every version of every object under the store's prefix, and then its trash and leases. */
export async function clearStore(root: Location, report: Report, call: Call) {
  for (const driver of [root.store.driver, root.store.policy.trash.hidden]) {
    await removeTree({ ...root, store: { ...root.store, driver } }, { recursive: true, permanent: true }, report, call);
  }
}
