import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { MiB } from '../../src/support/units.js';
import { Client, errnoFrom, putOutside, textsIn } from './client.js';

test("a copy that has taken another writer's bytes is undone, where the store cannot pin its source", async () => {
  const bucket = createMemoryDriver({ conditions: { copySource: false } });
  await putOutside(bucket, 'source', Buffer.alloc(4 * MiB));
  let theirs;
  async function copy(_, ...rest) {
    if (theirs) throw new StoreError('source-changed', 'the check before the copy has failed');
    theirs = await putOutside(bucket, 'source', 'theirs');
    return bucket.copy(theirs, ...rest);
  }
  const client = await Client.open({ ...forwardTo(bucket), copy });
  const [from, to] = [await client.open('source'), await client.create('target')].map((handle) => ({
    handle,
    offset: 0,
  }));
  expect(await errnoFrom(client.fs.copyRange(from, to, Infinity))).toBe('ENOTSUP');
  expect(await textsIn(bucket)).toEqual({ source: 'theirs', target: '' });
});
