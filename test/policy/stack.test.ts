import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { NO_DETAILS } from '../store/helpers.js';
import { policyOf, subject } from './subject.js';

/** Every policy wrapper makes `put` asynchronous, so the caller gets the bucket's own promise only if there is none. */
function stackOf(context = {}) {
  const reply = Promise.resolve({ key: 'a', version: '1', size: 0, modified: 0 });
  const bucket = { ...createMemoryDriver(), put: () => reply };
  // A member does not hide the reserved prefix, which leaves only the wrappers that depend on the options.
  const { driver, handle } = subject([], { bucket, member: true, ...context });
  async function isWrapped() {
    const result = driver.put('a', [], { details: NO_DETAILS, expect: null });
    await result.catch(() => undefined);
    return result !== reply;
  }
  return { handle, isWrapped };
}

test.each([
  'max-requests=100',
  'max-bandwidth=1MiB',
  'max-file-size=1',
  'trash=1d',
  'rule=deny read b',
  'deny-by-default',
])('a store has no policy wrapper until a reload sets %s, and none once it is unset', async (option) => {
  const { handle, isWrapped } = stackOf();
  expect(await isWrapped()).toBe(false);
  handle.update(policyOf(option));
  expect(await isWrapped()).toBe(true);
  handle.update({});
  expect(await isWrapped()).toBe(false);
});

test('authorize is asked even with no options', async () => {
  expect(await stackOf({ authorize: () => true }).isWrapped()).toBe(true);
});

test('a store with no policy still hides the reserved prefix', async () => {
  const { bucket, driver } = subject();
  await bucket.put('.bucketmount.d/a', [], { details: NO_DETAILS });
  expect(await driver.list({ prefix: '' })).toMatchObject({ objects: [], prefixes: [] });
});
