// Converts the options of a library call to the arguments that objects/ takes.
import { setMaxListeners } from 'node:events';
import type { WriteSettings } from '../objects/copy/object.js';
import type { Report } from '../objects/report.js';
import type { Call } from '../store/driver.js';
import { isStoreError, StoreError } from '../store/errors.js';
import { ignore } from '../support/promises.js';
import { PartialFailure } from './errors.js';
import type { CallOptions, WriteOptions } from './types.js';

/** Derives a private signal: a transfer adds one listener per part, which would trigger Node's leak warning. */
export function callOf({ signal }: CallOptions = {}): Call {
  if (!signal) return {};
  const own = AbortSignal.any([signal]);
  setMaxListeners(0, own);
  return { signal: own };
}

export function writeSettingsOf(options: WriteOptions): WriteSettings {
  const { ifMatch, noClobber, metadata } = options;
  if (noClobber && ifMatch !== undefined) throw new StoreError('invalid', 'give ifMatch or noClobber, not both');
  const { contentType, contentEncoding, contentLanguage, contentDisposition, cacheControl, expires } = options;
  const headers = { contentType, contentEncoding, contentLanguage, contentDisposition, cacheControl, expires };
  return { expect: noClobber ? null : ifMatch, headers, metadata };
}

/** Runs `work` over all its keys, then throws one `PartialFailure` for those that failed. */
export async function forAllKeys(work: (report: Report) => Promise<void>): Promise<void> {
  const failed: { key: string; error: StoreError }[] = [];
  await work({
    expect: ignore,
    advance: ignore,
    done: ignore,
    failed(key, error) {
      if (!isStoreError(error) || error.kind === 'aborted') throw error;
      failed.push({ key, error });
    },
  });
  const failures = failed.map(({ key, error }) => ({ key, reason: error.message }));
  if (failed[0]) throw new PartialFailure(failed[0].error.kind, failures);
}
