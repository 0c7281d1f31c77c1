import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { unlessAborted } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { deferred } from '../../src/support/promises.js';
import { Client, putOutside, textsIn } from './client.js';

test('a file that is renamed back survives the replay of a rename that had finished', async () => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'a', 'only copy');
  const [copied, renamedBack, sourceMissed] = [deferred(), deferred(), deferred()];
  async function copy(source, key, options, call) {
    await bucket.copy(source, key, options);
    copied.resolve();
    return unlessAborted(() => new Promise(() => {}), call.signal);
  }
  const client = await Client.open({ ...forwardTo(bucket), copy }, { writeBack: true, attributes: 'never' });
  await client.rename('a', 'b');
  await copied.promise;
  await client.stop();
  // As a mount does that goes on while its journal cannot be written.
  await bucket.delete([{ key: 'a' }]);

  async function head(key) {
    await (key === 'a' ? renamedBack : sourceMissed).promise;
    if (key === 'a') setImmediate(sourceMissed.resolve);
    return bucket.head(key);
  }
  client.store = { ...forwardTo(bucket), head };
  await client.start();
  await client.rename('b', 'a');
  renamedBack.resolve();
  expect(await client.sync()).toEqual({ unsent: [], failed: [] });
  expect(await textsIn(bucket)).toEqual({ a: 'only copy' });
});
