// A try that the retry wrapper cut off, and that the store applies afterwards.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { withRetry } from '../../src/store/wrappers/retry.js';
import { NO_LOG } from '../../src/support/log.js';
import { deferred } from '../../src/support/promises.js';

const details = { headers: {}, metadata: { bucketmount: 'token' } };

test('a write gives the version that its late first try left', async () => {
  const bucket = createMemoryDriver({ opaqueVersions: true });
  const versions = [];
  let tries = 0;
  async function put(key, body, options, { signal }) {
    if (tries++ === 0) {
      const cut = deferred();
      signal.addEventListener('abort', cut.resolve);
      await cut.promise;
      throw new Error('cut off');
    }
    const second = await bucket.put(key, body, options);
    versions.push(second.version, (await bucket.put(key, body, options)).version);
    return second;
  }
  const store = withRetry({ ...bucket, put }, { log: NO_LOG, timeout: 4000, stallTimeout: 20 });
  const { version } = await store.put('file', [Buffer.from('bytes')], { details });
  expect(versions.indexOf(version)).toBe(1);
});
