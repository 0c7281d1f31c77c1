import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { objectsOf, selectDirectory } from '../../src/objects/selection.js';

test("a tree that comes from a backup's listing is given, and then said to be perhaps incomplete", async () => {
  const bucket = createMemoryDriver();
  await bucket.put('file', [], { details: { headers: {}, metadata: {} } });
  const backup = { ...bucket, list: async (request) => ({ ...(await bucket.list(request)), partial: true }) };
  const objects = objectsOf(backup, selectDirectory('', true), true);
  expect((await objects.next()).value.key).toBe('file');
  await expect(objects.next()).rejects.toThrow('may have been left out');
});
