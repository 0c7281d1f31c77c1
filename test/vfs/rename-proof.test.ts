// A rename deletes its source only when a whole copy exists that is not the source itself.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { TOKEN_NAME } from '../../src/store/formats/write-token.js';
import { Client, errnoFrom, putOutside, textsIn } from './client.js';

/** Takes every spelling of a key for the lower-case one, and answers in the spelling that it was asked in. */
function ignoringCase(bucket) {
  const folded = (object) => ({ ...object, key: object.key.toLowerCase() });
  const as = (key) => (object) => ({ ...object, key });
  return {
    ...forwardTo(bucket),
    head: (key, call) => bucket.head(key.toLowerCase(), call).then(as(key)),
    read: (object, ...rest) => bucket.read(folded(object), ...rest),
    put: (key, ...rest) => bucket.put(key.toLowerCase(), ...rest).then(as(key)),
    copy: (source, key, ...rest) => bucket.copy(folded(source), key.toLowerCase(), ...rest).then(as(key)),
    delete: (deletions, call) => bucket.delete(deletions.map(folded), call),
  };
}

test.each([
  { writeBack: false, onConflict: 'keep-both' },
  { writeBack: false, onConflict: 'overwrite' },
  { writeBack: true, onConflict: 'keep-both' },
  { writeBack: true, onConflict: 'overwrite' },
])('a rename between two spellings of one object keeps it, with %j', async (settings) => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'file', 'precious');
  const client = await Client.open(ignoringCase(bucket), { ...settings, metadataTtl: 0 });
  await client.rename('file', 'FILE');
  expect(await client.sync()).toEqual({ unsent: [], failed: [] });
  expect(await textsIn(bucket)).toEqual({ file: 'precious' });
  expect(await client.readText('FILE')).toBe('precious');
});

/** The first copy leaves an empty object with all the copy's metadata, and no answer. `later` makes the rest. */
function leavingStub(bucket, later) {
  let copies = 0;
  async function copy(source, key, options, call) {
    if (copies++ > 0) return later(source, key, options, call);
    expect(Object.keys(options.details.metadata)).toContain(TOKEN_NAME);
    await bucket.put(key, [], options);
    throw new StoreError('timeout', 'the copy made no progress', { inDoubt: true });
  }
  return { ...forwardTo(bucket), copy };
}

test('a stub that bears our token is copied over before the source goes', async () => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'from', 'precious');
  const seen = [];
  const later = async (...request) => (seen.push(await textsIn(bucket)), bucket.copy(...request));
  const client = await Client.open(leavingStub(bucket, later), { writeBack: true });
  await client.rename('from', 'to');
  await expect.poll(() => client.sync(), { timeout: 30_000 }).toEqual({ unsent: [], failed: [] });
  expect(seen).toEqual([{ from: 'precious', to: '' }]);
  expect(await textsIn(bucket)).toEqual({ to: 'precious' });
});

test('the source stays if its stub can never be finished', async () => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'from', 'precious');
  const later = () => Promise.reject(new StoreError('denied', 'denied'));
  const client = await Client.open(leavingStub(bucket, later));
  expect(await errnoFrom(client.rename('from', 'to'))).toBe('EACCES');
  expect(await client.sync()).toEqual({ unsent: [], failed: [] });
  expect(await textsIn(bucket)).toMatchObject({ from: 'precious' });
  expect(await client.readText('from')).toBe('precious');
});
