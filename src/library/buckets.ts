// `store.bucket`.
import { bucketExists, clearStore, createBucket, deleteBucket, listBuckets } from '../objects/buckets.js';
import { callOf } from './calls.js';
import { announcer, withReport } from './report.js';
import type { Scope } from './scope.js';
import type { BucketCalls } from './types.js';

export function bucketCalls(scope: Scope): BucketCalls {
  const { driver } = scope;
  return {
    async list(options) {
      // No key names the account, so a caller needs the right to list this store.
      if (scope.caller) await scope.admit('list', '');
      return listBuckets(driver, callOf(options));
    },
    create: (options) => createBucket(driver, callOf(options)),
    exists: (options) => bucketExists(driver, callOf(options)),
    async clear(options) {
      await withReport({}, (report) => clearStore(scope.at(''), report, callOf(options)), announcer(scope, scope));
    },
    delete: (options) => deleteBucket(driver, callOf(options)),
  };
}
