import { describe, expect, test } from 'vitest';
import { expectSameBytes, contents, kindOf, listAll, noise, put, readRange } from './helpers.js';

export const ODD_NAMES = [
  'a b',
  'a+b',
  'a%20b',
  'a#b',
  'a?b',
  'a&b',
  `a'<">b`,
  'a b+c%é',
  'e\u0301',
  '日本😀',
  '.hidden',
];

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

export function readCases(subject) {
  async function seedAll(names) {
    for (const name of names) await subject.seed(subject.dir + name, `bytes of ${name}`);
  }
  /** Without the markers that a store with real directories adds. */
  const namesIn = (keys) => keys.filter((key) => !key.endsWith('/')).map((key) => key.slice(subject.dir.length));

  describe('reading', () => {
    test('head describes an object', async () => {
      const { driver, dir, seed } = subject;
      await seed(`${dir}a`, 'hello');
      const object = await driver.head(`${dir}a`);
      expect(object).toMatchObject({ key: `${dir}a`, size: 5, version: expect.stringMatching(/./) });
      expect(object.details.metadata).toEqual({});
      expect(Math.abs(object.modified - Date.now())).toBeLessThan(120_000);
    });

    test('a missing key is not found, nor is a directory without its slash, nor a key below a file', async () => {
      const { driver, dir } = subject;
      await seedAll(['d/f']);
      for (const name of ['missing', 'd', 'd/f/below']) expect(await kindOf(driver.head(dir + name))).toBe('not-found');
    });

    test('any range gives exactly its bytes', async () => {
      const { driver, dir, seed } = subject;
      const bytes = noise(700_001);
      await seed(`${dir}a`, bytes);
      const object = await driver.head(`${dir}a`);
      for (const [offset, end] of [
        [0, 700_001],
        [0, 1],
        [700_000, 700_001],
        [65_535, 400_000],
      ]) {
        expectSameBytes(await readRange(driver, object, offset, end - offset), bytes.subarray(offset, end));
      }
    });

    test('a version that was replaced gives no bytes', async () => {
      const { driver, dir, seed } = subject;
      await seed(`${dir}a`, 'first');
      const old = await driver.head(`${dir}a`);
      await seed(`${dir}a`, 'the second');
      let received = 0;
      const read = driver.read(old, { offset: 0, length: 5 }, (chunk) => (received += chunk.length));
      expect(['precondition', 'not-found']).toContain(await kindOf(read));
      expect(received).toBe(0);
      expect((await driver.head(`${dir}a`)).version).not.toBe(old.version);
    });

    test('a cancelled call fails as aborted', async () => {
      const signal = AbortSignal.abort();
      expect(await kindOf(subject.driver.list({ prefix: subject.dir }, { signal }))).toBe('aborted');
    });

    test('a store that is not writable says so', async ({ skip }) => {
      const { driver, dir } = subject;
      skip(driver.capabilities.writable, 'the store is writable');
      expect(await kindOf(() => put(driver, `${dir}a`, 'x'))).toBe('read-only');
    });
  });

  describe('listing', () => {
    test('folds at the next slash, and agrees with head', async () => {
      const { driver, dir } = subject;
      await seedAll(['a', 'b/c', 'b/d/e', 'f.txt']);
      const { objects, keys, prefixes } = await listAll(driver, { prefix: dir });
      expect(namesIn(keys).sort()).toEqual(['a', 'f.txt']);
      expect(prefixes).toEqual([`${dir}b/`]);
      expect(keys.includes(dir)).toBe(driver.capabilities.realDirectories);
      for (const { key, size, version } of objects) expect(await driver.head(key)).toMatchObject({ size, version });
    });

    test('a recursive listing has every key and no prefixes', async () => {
      await seedAll(['a', 'b/c', 'b/d/e']);
      const { keys, prefixes } = await listAll(subject.driver, { prefix: subject.dir, recursive: true });
      expect(namesIn(keys).sort()).toEqual(['a', 'b/c', 'b/d/e']);
      expect(prefixes).toEqual([]);
    });

    test('a prefix may end in the middle of a name', async () => {
      const { driver, dir } = subject;
      await seedAll(['ab', 'abc/d', 'b']);
      expect(await listAll(driver, { prefix: `${dir}a` })).toMatchObject({
        keys: [`${dir}ab`],
        prefixes: [`${dir}abc/`],
      });
    });

    test('a prefix that nothing has is empty', async () => {
      expect(await listAll(subject.driver, { prefix: `${subject.dir}none/` })).toMatchObject({
        keys: [],
        prefixes: [],
      });
    });

    test.for([false, true])('pages keep to the limit and show each entry once (recursive: %s)', async (recursive) => {
      const { driver, dir } = subject;
      const names = ['a', 'b/1', 'b/2', 'b/3', 'c', 'd/1', 'e', 'f'];
      await seedAll(names);
      const { keys, prefixes, pages } = await listAll(driver, { prefix: dir, recursive, limit: 2 });
      expect(namesIn(keys).sort()).toEqual(recursive ? names : ['a', 'c', 'e', 'f']);
      expect(prefixes.sort()).toEqual(recursive ? [] : [`${dir}b/`, `${dir}d/`]);
      for (const page of pages) expect(page.objects.length + page.prefixes.length).toBeLessThanOrEqual(2);
    });

    test('startAfter follows the order of UTF-8 bytes', async ({ skip }) => {
      const { driver, dir } = subject;
      skip(!driver.capabilities.startAfter, 'the store cannot list from a key');
      const names = ['B', 'a-b', 'a.b', 'a/b', 'a0', 'é', '\uff5e', '😀'].sort(byBytes);
      await seedAll(names);
      for (const [index, name] of names.entries()) {
        const { keys } = await listAll(driver, { prefix: dir, recursive: true, startAfter: dir + name });
        expect(namesIn(keys)).toEqual(names.slice(index + 1));
      }
    });

    test('odd names are listed and read exactly', async () => {
      const { driver, dir } = subject;
      await seedAll([...ODD_NAMES, 'x y+%41/z']);
      const { keys, prefixes } = await listAll(driver, { prefix: dir });
      expect(namesIn(keys).sort()).toEqual([...ODD_NAMES].sort());
      expect(prefixes).toEqual([`${dir}x y+%41/`]);
      expect(namesIn((await listAll(driver, { prefix: prefixes[0] })).keys)).toEqual(['x y+%41/z']);
      for (const name of ODD_NAMES) expect(String(await contents(driver, dir + name))).toBe(`bytes of ${name}`);
    });
  });
}
