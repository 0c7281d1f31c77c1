// A directory's rename keeps its files' mtimes on every mount, with no request for each file but its copy.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { decodeMovedTimes, encodeMovedTimes } from '../../src/store/formats/moved-times.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { Client, keysIn, putOutside } from './client.js';

const SECOND = 10n ** 9n;
const namesOf = (count) => Array.from({ length: count }, (_, index) => `f${index}`);
const timesOf = (count) => namesOf(count).map((_, index) => BigInt(1000 + index) * SECOND);

/** A store like S3, in which another program stored `top/d/fN` at second 1000 + N. `asked` has the files that got a HEAD. */
async function oldFiles(count, change = (object) => object) {
  const bucket = createMemoryDriver();
  for (const name of namesOf(count)) await putOutside(bucket, `top/d/${name}`, name, { theirs: name });
  const shown = (object) => {
    const [, index] = /^top\/d\/f(\d+)$/.exec(object.key) ?? [];
    return index ? { ...object, modified: (1000 + Number(index)) * 1000 } : change(object);
  };
  const asked = [];
  const store = {
    ...forwardTo(bucket),
    head: (key) => (/\/f\d+$/.test(key) && asked.push(key), bucket.head(key).then(shown)),
    copy: (...call) => bucket.copy(...call).then(shown),
    async list(request) {
      const page = await bucket.list(request);
      return { ...page, objects: page.objects.map((object) => ({ ...shown(object), details: undefined })) };
    },
  };
  const fresh = () => Client.open(store);
  async function freshTimes(directory, names = namesOf(count)) {
    const client = await fresh();
    return Promise.all(names.map(async (name) => (await client.stat(`${directory}/${name}`)).mtime));
  }
  return { bucket, store, asked, fresh, freshTimes };
}

test('no file is asked about, to move it twice or to show its time, and nothing outlives the directory', async () => {
  const { bucket, asked, fresh, freshTimes } = await oldFiles(5);
  await (await fresh()).rename('top/d', 'top/e');
  await (await fresh()).rename('top', 'other');
  expect(await freshTimes('other/e')).toEqual(timesOf(5));
  expect(asked).toEqual([]);
  expect((await bucket.head('other/e/f1')).details.metadata).toEqual({ theirs: 'f1' });
  expect(await keysIn(bucket)).toEqual(['other/e/', ...namesOf(5).map((name) => `other/e/${name}`)]);
});

test('the times outlast a kill, and a second rename before the first is sent', async () => {
  const { store, freshTimes } = await oldFiles(3);
  const client = await Client.open(store, { writeBack: true });
  await client.rename('top/d', 'top/e');
  await client.rename('top/e', 'top/g');
  expect((await client.stat('top/g/f1')).mtime).toBe(1001n * SECOND);
  await (await client.restart()).sync();
  expect(await freshTimes('top/g')).toEqual(timesOf(3));
});

test('a listed time survives a chmod, and a rename out of the directory', async () => {
  const { bucket, fresh, freshTimes } = await oldFiles(2);
  await putOutside(bucket, 'top/out/other', '');
  await (await fresh()).rename('top/d', 'top/e');
  const client = await fresh();
  await client.setattr('top/e/f0', { mode: 0o600 });
  await client.rename('top/e/f1', 'top/out/f1');
  await client.sync();
  expect(await freshTimes('top', ['e/f0', 'out/f1'])).toEqual(timesOf(2));
});

test("a listed time ends with another program's bytes, and with a mount's write of the same", async () => {
  const { bucket, fresh, freshTimes } = await oldFiles(3);
  await (await fresh()).rename('top/d', 'top/e');
  await putOutside(bucket, 'top/e/f0', 'new');
  const client = await fresh();
  await client.writeFile('top/e/f1', 'f1');
  await client.sync();
  expect((await freshTimes('top/e')).map((time) => time < 2000n * SECOND)).toEqual([false, false, true]);
});

test('a copy with an ETag of its own, as under SSE-KMS, has its time once the rename returns', async () => {
  const { fresh, freshTimes } = await oldFiles(3, (object) => ({ ...object, contentId: `id of ${object.key}` }));
  await (await fresh()).rename('top/d', 'top/e');
  expect(await freshTimes('top/e')).toEqual(timesOf(3));
});

test('where the times do not fit on the marker, each file records its own', async () => {
  const { bucket, fresh, freshTimes } = await oldFiles(180);
  await (await fresh()).rename('top/d', 'top/e');
  expect((await bucket.head('top/e/f7')).details.metadata).toEqual({ theirs: 'f7', mtime: '1007' });
  expect(await freshTimes('top/e', namesOf(3))).toEqual(timesOf(3));
});

test('the list has the documented form, and any other is ignored', () => {
  const text = '1 mm7ju280:hT4x_Zr81m rs:3kq9Z';
  const times = decodeMovedTimes(text);
  const first = parseInt('mm7ju280', 36);
  expect(Object.fromEntries(times)).toEqual({ hT4x_: first, Zr81m: first, '3kq9Z': first + 1000 });
  expect(encodeMovedTimes(times)).toBe(text);
  for (const other of ['', '2 1:hT4x_', '1 1:hT4x', '1 :hT4x_']) expect(decodeMovedTimes(other).size).toBe(0);
});
