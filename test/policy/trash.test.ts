import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createLocalDriver } from '../../src/drivers/local/driver.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { withPrefix } from '../../src/store/wrappers/prefix.js';
import { bucket as memberBucket, tiersOf } from '../composite/stores.js';
import { contents, expectSameBytes, failure, kindOf, listAll, NO_DETAILS, noise, put } from '../store/helpers.js';
import { Client, errnoFrom } from '../vfs/client.js';
import { keysOf, policyOf, remove, subject, trashed } from './subject.js';

const DAY = 86_400_000;
const textAt = async (driver, key) => String(await contents(driver, key));

/** What each copy holds, by path and the newest first. */
async function keptIn({ bucket, trash }) {
  return Promise.all(
    (await trash.list()).map(async ({ path, object }) => `${path}=${await textAt(bucket, object.key)}`),
  );
}

function setClock(time) {
  vi.useFakeTimers({ toFake: ['Date'], now: time });
  onTestFinished(() => void vi.useRealTimers());
}

test('an entry is a plain object, at the key that the docs give', async () => {
  const { bucket, driver } = subject(['trash=7d']);
  const details = { headers: { contentType: 'text/plain' }, metadata: { owner: 'me' } };
  const { modified } = await put(driver, 'docs/a b.txt', 'text', { details });
  await remove(driver, 'docs/a b.txt');
  const [key, ...others] = await keysOf(bucket);
  expect(others).toEqual([]);
  expect(key).toMatch(/^\.bucketmount\.d\/trash\/v1\/docs\/a b\.txt\/\d{8}T\d{6}\.\d{3}Z_604800_[\da-f]{16}$/);
  const mtime = String(Math.floor(modified / 1000));
  expect((await bucket.head(key)).details).toEqual({ ...details, metadata: { owner: 'me', mtime } });
});

test('keeps what a put, a copy, an upload or a deletion takes away', async () => {
  const made = subject(['trash=1d']);
  const { driver } = made;
  await put(driver, 'f', '1');
  await put(driver, 'f', '2');
  await driver.copy(await put(driver, 'other', '3'), 'f', {});
  const upload = await driver.beginUpload('f', { details: NO_DETAILS });
  await driver.completeUpload(upload, [await driver.putPart(upload, 1, [Buffer.from('4')])], { details: NO_DETAILS });
  await remove(driver, 'f');
  await remove(driver, 'other', { permanent: true });
  expect(await keptIn(made)).toEqual(['f=4', 'f=3', 'f=2', 'f=1']);
});

test('keeps and restores a file that is too large for one copy', async () => {
  const bucket = createMemoryDriver({ maxCopySize: 100, multipart: { minPartSize: 16, maxPartSize: 64 } });
  const { driver, trash } = subject(['trash=1d'], { bucket });
  await put(bucket, 'large', noise(1000));
  await remove(driver, 'large');
  expect((await trash.restore('large')).failures).toEqual([]);
  expectSameBytes(await contents(bucket, 'large'), noise(1000));
  expect(await keysOf(bucket)).toEqual(['large']);
});

test('a file that cannot be kept is not deleted or replaced, and the rest of its batch is', async () => {
  const { driver, trash } = subject(['trash=1d']);
  const long = 'x'.repeat(1000);
  for (const key of [long, 'short']) await put(driver, key, 'bytes');
  const failures = await driver.delete([{ key: long }, { key: 'short' }]);
  expect([...failures].map(([key, { kind }]) => [key, kind])).toEqual([[long, 'key-too-long']]);
  expect((await failure(put(driver, long, 'new'))).message).toContain('could not be copied to the trash');
  expect(await textAt(driver, long)).toBe('bytes');
  expect(await trashed(trash)).toEqual(['short']);
});

test('a version that is written between the copy and the deletion survives', async () => {
  const memory = createMemoryDriver();
  const copy = (...call) => memory.copy(...call).finally(() => put(memory, 'f', 'theirs'));
  const { driver } = subject(['trash=1d'], { bucket: { ...memory, copy } });
  await put(memory, 'f', 'mine');
  expect(await kindOf(remove(driver, 'f'))).toBe('precondition');
  expect(await textAt(memory, 'f')).toBe('theirs');
});

test('a deletion that is repeated shows once, and a restore takes all its copies', async () => {
  const memory = createMemoryDriver();
  const failing = vi.fn(memory.delete).mockRejectedValueOnce(new StoreError('timeout', 'no answer'));
  const { driver, trash } = subject(['trash=1d'], { bucket: { ...memory, delete: failing } });
  await put(driver, 'f', 'bytes');
  expect(await kindOf(remove(driver, 'f'))).toBe('timeout');
  await remove(driver, 'f');
  expect(await keysOf(memory)).toHaveLength(2);
  expect(await trashed(trash)).toEqual(['f']);
  await trash.restore('f');
  expect(await keysOf(memory)).toEqual(['f']);
});

describe('restore', () => {
  async function afterDeleting(...writes) {
    const made = subject(['trash=1d']);
    for (const [key, text] of writes.map((write) => write.split('='))) {
      await put(made.driver, key, text);
      await remove(made.driver, key);
    }
    return made;
  }

  test('gives the newest copy of each file below a path, or the copy that is named', async () => {
    const made = await afterDeleting('d/a=old', 'd/a=new', 'd/e/b=b', 'd2=other');
    const { driver, trash } = made;
    expect((await trash.restore('d')).restored.map(({ key }) => key)).toEqual(['d/a', 'd/e/b']);
    expect(await textAt(driver, 'd/a')).toBe('new');
    const [{ id }] = await trash.list('d/a');
    await trash.restore('d/a', { id, force: true });
    expect(await textAt(driver, 'd/a')).toBe('old');
    expect(await keptIn(made)).toEqual(['d/a=new', 'd2=other']);
  });

  test('replaces a file only if forced, and keeps it even with the trash off', async () => {
    const made = await afterDeleting('f=old');
    made.handle.update({});
    await put(made.driver, 'f', 'current');
    expect((await made.trash.restore('f')).failures[0].error.message).toContain('it exists');
    expect(await textAt(made.driver, 'f')).toBe('current');
    await made.trash.restore('f', { force: true });
    expect(await textAt(made.driver, 'f')).toBe('old');
    expect(await keptIn(made)).toEqual(['f=current']);
  });

  test('lets no file and directory hide each other', async () => {
    const { driver, trash } = await afterDeleting('a=1', 'b/c=2', 'd=3', 'd/e=4');
    for (const key of ['a/now', 'b']) await put(driver, key, 'now');
    const { failures } = await trash.restore('', { force: true });
    expect(failures.map(({ path }) => path).sort()).toEqual(['a', 'b/c', 'd']);
    expect(await keysOf(driver)).toEqual(['a/now', 'b', 'd/e']);
  });
});

test('a copy expires after the time that it was promised, whatever the policy is by then', async () => {
  const { bucket, driver, handle, trash } = subject();
  for (const time of ['1d', '3d', 'forever']) {
    handle.update(policyOf(`trash=${time}`));
    await put(driver, time, 'bytes');
    await remove(driver, time);
  }
  const foreign = ['.bucketmount.d/trash/v1/note', '.bucketmount.d/trash/v2/a/20000101T000000.000Z_1_0123456789abcdef'];
  for (const key of foreign) await put(bucket, key);
  handle.update(policyOf('trash=1s'));
  setClock(Date.now() + 2 * DAY);
  handle.attach();
  await expect.poll(() => trashed(trash), { timeout: 30_000 }).toEqual(['3d', 'forever']);
  await handle.close();
  expect(await trash.empty()).toEqual({ removed: 2, failures: [] });
  expect(await keysOf(bucket)).toEqual(foreign);
});

test('leaves no directories behind in the trash of a local store', async () => {
  const root = mkdtempSync(join(tmpdir(), 'bucketmount-trash-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const { driver, trash } = subject(['trash=1d'], { bucket: createLocalDriver(root) });
  for (const key of ['a/b/c', 'a/d']) await put(driver, key, key);
  await driver.delete(['a/b/c', 'a/b/', 'a/d', 'a/'].map((key) => ({ key })));
  expect(await keysOf(driver)).toEqual(['']);
  expect((await trash.restore('a/b/c')).failures).toEqual([]);
  expect(await trash.empty()).toEqual({ removed: 1, failures: [] });
  expect(await keysOf(driver)).toEqual(['', 'a/', 'a/b/', 'a/b/c']);
  expect(readdirSync(join(root, '.bucketmount.d/trash/v1'))).toEqual([]);
});

test('a store with no policy neither shows the reserved prefix nor touches it', async () => {
  const { bucket, driver } = subject();
  const key = '.bucketmount.d/trash/v1/x';
  const hidden = await put(bucket, key, 'bytes');
  expect(await listAll(driver, { prefix: '' })).toMatchObject({ keys: [], prefixes: [] });
  expect(await keysOf(driver, '.bucketmount.d/')).toEqual([]);
  expect(await kindOf(driver.head(key))).toBe('not-found');
  const calls = [() => put(driver, key), () => remove(driver, key), () => driver.copy(hidden, 'out', {})];
  for (const call of calls) expect(await kindOf(call)).toBe('denied');
  const client = await Client.open(driver);
  await client.mkdir('d');
  expect(await errnoFrom(client.mkdir('.bucketmount.d'))).toBe('EACCES');
  expect(await errnoFrom(client.rename('d', '.bucketmount.d'))).toBe('EACCES');
  expect(await keysOf(bucket)).toEqual([key, 'd/']);
});

test('the trash of a directory that was a root is hidden from above, and can be restored from there', async () => {
  const wide = subject();
  const narrow = subject(['trash=1d'], { bucket: withPrefix(wide.bucket, 'photos/') });
  for (const text of ['old', 'new']) await put(narrow.driver, 'a/f', text);
  expect(await keysOf(wide.driver)).toEqual(['photos/a/f']);
  for (const path of ['photos', 'photos/', 'photos/a/f'])
    expect(await trashed(wide.trash, path)).toEqual(['photos/a/f']);
  await wide.trash.restore('photos/a', { force: true });
  expect(await textAt(narrow.driver, 'a/f')).toBe('old');
  expect(await keptIn(narrow)).toEqual(['a/f=new']);
});

test('the hidden view can take away every trash in the store, as far as the rules allow, and nothing else', async () => {
  const { bucket, trash } = subject(['rule=deny delete photos/kept']);
  const narrow = subject(['trash=1d'], { bucket: withPrefix(bucket, 'photos/') });
  for (const key of ['kept', 'kept', 'other', 'other']) await put(narrow.driver, key, 'bytes');
  await put(bucket, '.bucketmount.d/locks/v1/dead.json');
  expect(await keysOf(trash.hidden)).toHaveLength(3);
  await trash.hidden.delete((await keysOf(bucket)).map((key) => ({ key })));
  expect(await keysOf(bucket)).toEqual([expect.stringContaining('/v1/kept/'), 'photos/kept', 'photos/other']);
});

test('an open file that has changed tier moves with its directory, and is not kept', async () => {
  const tiers = tiersOf(memberBucket(), memberBucket({ opaque: true }));
  const { bucket, driver, trash } = subject(['trash=1d'], { bucket: tiers.driver });
  const object = await put(bucket, 'd/f', 'bytes');
  const client = await Client.open(driver);
  const handle = await client.open('d/f');
  await tiers.move('d/f', 'cold');
  expect((await bucket.head('d/f')).version).not.toBe(object.version);
  await client.rename('d', 'e');
  expect(String(await client.read(handle))).toBe('bytes');
  expect(await keysOf(driver)).toEqual(['e/', 'e/f']);
  expect(await trashed(trash)).toEqual([]);
});

test('a rename that is finished after a crash keeps nothing', async () => {
  const memory = createMemoryDriver();
  const deleting = vi.fn().mockRejectedValue(new StoreError('timeout', 'no answer'));
  const { driver, trash } = subject(['trash=1d'], { bucket: { ...memory, delete: deleting } });
  await put(memory, 'a', 'bytes');
  const client = await Client.open(driver, { writeBack: true });
  await client.rename('a', 'b');
  await expect.poll(() => deleting.mock.calls.length, { timeout: 30_000 }).toBeGreaterThan(0);
  await client.stop();
  deleting.mockImplementation(memory.delete);
  await (await client.start()).sync();
  expect(await keysOf(memory)).toEqual(['b']);
  expect(await trashed(trash)).toEqual([]);
});

describe.each([false, true])('the file system, with write-back %s', (writeBack) => {
  async function opened() {
    const bucket = createMemoryDriver({ maxCopySize: 100, multipart: { minPartSize: 16, maxPartSize: 64 } });
    const made = subject(['trash=1d'], { bucket });
    await put(bucket, 'd/large', noise(1000));
    for (const key of ['d/a', 'd/b']) await put(bucket, key, key);
    return { ...made, client: await Client.open(made.driver, { writeBack }) };
  }

  test('keeps nothing of a rename, an attribute change or a directory', async () => {
    const { client, trash } = await opened();
    const steps = [
      () => client.setattr('d/a', { mode: 0o600 }),
      () => client.setattr('d/large', { mode: 0o600 }),
      () => client.rename('d/a', 'd/c').then(() => client.rename('d/b', 'd/a')),
      () => client.rename('d', 'e'),
      () => client.mkdir('empty'),
      () => client.rmdir('empty'),
    ];
    for (const step of steps) {
      await step();
      await client.sync();
      expect(await trashed(trash), String(step)).toEqual([]);
    }
  });

  test('keeps what a rename replaces, and the stored version of a file that was changed and then renamed', async () => {
    const made = await opened();
    const { client } = made;
    await client.writeFile('d/a', 'changed');
    await client.rename('d/a', 'd/b');
    await client.sync();
    expect(await keptIn(made)).toEqual(['d/a=d/a', 'd/b=d/b']);
  });

  test('keeps a file that is renamed and then deleted', async () => {
    const made = await opened();
    await made.client.rename('d/a', 'c');
    await made.client.unlink('c');
    await made.client.sync();
    expect(await keptIn(made)).toEqual([expect.stringMatching(/=d\/a$/)]);
  });
});
