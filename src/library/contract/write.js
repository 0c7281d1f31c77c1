import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { contents, expectSameBytes, kindOf, listAll, NO_DETAILS, noise, put, readRange } from './helpers.js';
import { ODD_NAMES } from './read.js';

export const DETAILS = {
  headers: {
    contentType: 'text/x-test',
    contentLanguage: 'fr',
    contentDisposition: 'attachment; filename="a.txt"',
    cacheControl: 'max-age=60',
  },
  metadata: { mode: '33188', mtime: '1700000000.5', note: 'two words, and=more' },
};

export function writeCases(subject) {
  const text = async (key) => String(await contents(subject.driver, key));

  const keptOn = (key, metadata) => (subject.driver.capabilities.bareMarkers && /^$|\/$/.test(key) ? {} : metadata);

  /** A reference to a version that `key` no longer holds. It now holds "current". */
  async function staleVersion(key) {
    const stale = await put(subject.driver, key, 'stale');
    await put(subject.driver, key, 'current');
    return stale;
  }

  describe('put', () => {
    test('joins the chunks, and returns the version that head and list give', async () => {
      const { driver, dir } = subject;
      const chunks = [noise(100_000, 1), Buffer.alloc(0), new Uint8Array(noise(300, 2)).subarray(7, 200)];
      const { key, size, version } = await driver.put(`${dir}a`, chunks, { details: NO_DETAILS });
      expect({ key, size }).toEqual({ key: `${dir}a`, size: 100_193 });
      expect(await driver.head(key)).toMatchObject({ size, version });
      expect((await listAll(driver, { prefix: key })).objects).toMatchObject([{ key, size, version }]);
      expectSameBytes(await readRange(driver, { key, size, version }), Buffer.concat(chunks));
    });

    test('stores an empty object and a marker', async () => {
      const { driver, dir } = subject;
      for (const key of [`${dir}empty`, `${dir}d/`]) {
        await driver.put(key, [], { details: { headers: {}, metadata: { mode: '16877' } }, expect: null });
        expect(await driver.head(key)).toMatchObject({
          key,
          size: 0,
          details: { metadata: keptOn(key, { mode: '16877' }) },
        });
      }
      expect((await listAll(driver, { prefix: dir })).prefixes).toEqual([`${dir}d/`]);
      expect((await listAll(driver, { prefix: `${dir}d/` })).keys).toEqual([`${dir}d/`]);
    });

    test('the root has a marker of its own', async ({ skip }) => {
      const { driver } = subject;
      skip(!driver.capabilities.rootMarker, 'the root can have no marker');
      await put(driver, '', '', { details: { headers: {}, metadata: { mode: '16832' } } });
      expect((await driver.head('')).details.metadata).toEqual(keptOn('', { mode: '16832' }));
      expect((await listAll(driver, { prefix: '' })).keys).toContain('');
    });

    test('keeps details, and the next put replaces them', async () => {
      const { driver, dir } = subject;
      await put(driver, `${dir}a`, 'one', { details: DETAILS });
      expect((await driver.head(`${dir}a`)).details).toEqual(DETAILS);
      await put(driver, `${dir}a`, 'two');
      expect((await driver.head(`${dir}a`)).details.metadata).toEqual({});
    });

    test('an object with a content encoding reads as its stored bytes', async () => {
      const { driver, dir } = subject;
      const packed = gzipSync(noise(5000).toString('hex'));
      await put(driver, `${dir}a`, packed, { details: { headers: { contentEncoding: 'gzip' }, metadata: {} } });
      const object = await driver.head(`${dir}a`);
      expect(object).toMatchObject({ size: packed.length, details: { headers: { contentEncoding: 'gzip' } } });
      expectSameBytes(await readRange(driver, object), packed);
      expectSameBytes(await readRange(driver, object, 100, 50), packed.subarray(100, 150));
    });

    test('goes ahead only if the key holds what is expected', async () => {
      const { driver, dir } = subject;
      const first = await put(driver, `${dir}a`, 'first', { expect: null });
      expect(await kindOf(put(driver, `${dir}a`, 'no', { expect: null }))).toBe('precondition');
      await put(driver, `${dir}a`, 'second', { expect: first.version });
      expect(await kindOf(put(driver, `${dir}a`, 'no', { expect: first.version }))).toBe('precondition');
      expect(await kindOf(put(driver, `${dir}gone`, 'no', { expect: first.version }))).toBe('precondition');
      expect(await text(`${dir}a`)).toBe('second');
      expect(await kindOf(driver.head(`${dir}gone`))).toBe('not-found');
    });

    test('different bytes never share a content id', async () => {
      const { driver, dir } = subject;
      const [a, b] = [await put(driver, `${dir}a`, 'aaa'), await put(driver, `${dir}a`, 'bbb')];
      expect(a.version).not.toBe(b.version);
      expect(a.contentId ?? 'none').not.toBe(b.contentId);
    });

    test.for(['d//x', 'd/./x', 'd/../x', 'd/x/..'])('the key %s is itself or is refused', async (name) => {
      const { driver, dir } = subject;
      await Promise.all([put(driver, `${dir}x`, 'bystander'), put(driver, `${dir}d/x`, 'bystander')]);
      try {
        driver.validate(dir + name);
      } catch (error) {
        expect(error.kind).toBe('invalid');
        expect(await kindOf(() => put(driver, dir + name, 'odd'))).toBe('invalid');
        expect(['invalid', 'not-found']).toContain(await kindOf(() => driver.head(dir + name)));
        return;
      }
      await put(driver, dir + name, 'odd');
      expect(await text(dir + name)).toBe('odd');
      expect((await listAll(driver, { prefix: dir, recursive: true })).keys).toContain(dir + name);
      await driver.delete([{ key: dir + name }]);
      expect([await text(`${dir}x`), await text(`${dir}d/x`)]).toEqual(['bystander', 'bystander']);
    });

    test('validate refuses what the store cannot hold', async () => {
      const { driver, dir } = subject;
      driver.validate(`${dir}a`, DETAILS);
      expect(await kindOf(() => driver.validate(dir + 'k'.repeat(5000)))).toBe('key-too-long');
      const details = { headers: {}, metadata: { large: 'v'.repeat(100_000) } };
      expect(await kindOf(() => driver.validate(`${dir}a`, details))).toBe('metadata-too-large');
    });
  });

  describe('copy', () => {
    test('takes the bytes and details of its source, whatever the names', async () => {
      const { driver, dir } = subject;
      for (const name of ODD_NAMES) {
        const source = await put(driver, dir + name, name, { details: DETAILS });
        const { key, size, version } = await driver.copy(source, `${dir}to/${name}`, { expect: null });
        expect({ key, size }).toEqual({ key: `${dir}to/${name}`, size: source.size });
        expect(await driver.head(key)).toMatchObject({ version, details: DETAILS });
        expect(await text(key)).toBe(name);
      }
    });

    test.for(['file', 'marker/'])('onto its own key changes the details of a %s', async (name, { skip }) => {
      const { driver, dir } = subject;
      skip(name === 'marker/' && driver.capabilities.bareMarkers === true, 'the store keeps no details on a marker');
      const bytes = name === 'file' ? 'kept' : '';
      const source = await put(driver, dir + name, bytes, { details: { headers: {}, metadata: { old: '1' } } });
      const { version } = await driver.copy(source, source.key, { details: DETAILS, expect: source.version });
      const object = await driver.head(source.key);
      expect([object.version, object.details.metadata]).toEqual([version, DETAILS.metadata]);
      expect(await text(source.key)).toBe(bytes);
    });

    test('fails if its source has changed or gone', async () => {
      const { driver, dir } = subject;
      const stale = await staleVersion(`${dir}a`);
      expect(await kindOf(driver.copy(stale, `${dir}b`, {}))).toBe('source-changed');
      expect(await kindOf(driver.copy(stale, `${dir}b`, { expect: null }))).toBe('source-changed');
      await driver.delete([{ key: stale.key }]);
      expect(await kindOf(driver.copy(stale, `${dir}b`, {}))).toBe('source-changed');
      expect(await kindOf(driver.head(`${dir}b`))).toBe('not-found');
    });

    test('goes ahead only if its target holds what is expected', async () => {
      const { driver, dir } = subject;
      const [source, stale] = [await put(driver, `${dir}a`, 'source'), await staleVersion(`${dir}b`)];
      expect(await kindOf(driver.copy(source, `${dir}b`, { expect: null }))).toBe('precondition');
      expect(await kindOf(driver.copy(source, `${dir}b`, { expect: stale.version }))).toBe('precondition');
      expect(await kindOf(driver.copy(source, `${dir}gone`, { expect: stale.version }))).toBe('precondition');
      expect(await text(`${dir}b`)).toBe('current');
      await driver.copy(source, `${dir}b`, { expect: (await driver.head(`${dir}b`)).version });
      expect(await text(`${dir}b`)).toBe('source');
    });
  });

  describe('delete', () => {
    async function deleteAll(deletions) {
      const { driver } = subject;
      const [pending, failures] = [[...deletions], {}];
      while (pending.length > 0) {
        const failed = await driver.delete(pending.splice(0, driver.capabilities.maxDeleteBatch));
        for (const [key, error] of failed) failures[key] = error.kind;
      }
      return failures;
    }
    const filesLeft = async () =>
      (await listAll(subject.driver, { prefix: subject.dir })).keys.filter((key) => key !== subject.dir);

    test('removes many keys, whatever their names, and counts a missing one as deleted', async () => {
      const { driver, dir } = subject;
      for (const name of [...ODD_NAMES, 'kept']) await put(driver, dir + name, name);
      expect(await deleteAll([...ODD_NAMES, 'missing'].map((name) => ({ key: dir + name })))).toEqual({});
      expect(await filesLeft()).toEqual([`${dir}kept`]);
    });

    test.for(['alone', 'in a batch'])('spares a version other than the one named, %s', async (how) => {
      const { driver, dir } = subject;
      const [stale, current] = [await staleVersion(`${dir}a`), await put(driver, `${dir}b`, 'b')];
      const deletions = [stale, current, { ...stale, key: `${dir}gone` }].map(({ key, version }) => ({ key, version }));
      const failures = {};
      for (const batch of how === 'alone' ? deletions.map((one) => [one]) : [deletions]) {
        Object.assign(failures, await deleteAll(batch));
      }
      expect(failures).toEqual({ [stale.key]: 'precondition' });
      expect(await filesLeft()).toEqual([stale.key]);
    });

    test('of a marker leaves what is below it', async () => {
      const { driver, dir } = subject;
      await put(driver, `${dir}d/`);
      await put(driver, `${dir}d/f`, 'kept');
      expect(await deleteAll([{ key: `${dir}d/` }])).toEqual({});
      expect(await text(`${dir}d/f`)).toBe('kept');
      await deleteAll([{ key: `${dir}d/f` }]);
      const { prefixes } = await listAll(driver, { prefix: dir });
      expect(prefixes).toEqual(driver.capabilities.realDirectories ? [`${dir}d/`] : []);
      await deleteAll([{ key: `${dir}d/` }]);
      expect((await listAll(driver, { prefix: dir })).prefixes).toEqual([]);
    });
  });
}
