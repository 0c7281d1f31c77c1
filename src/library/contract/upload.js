import { describe, expect, test } from 'vitest';
import { contents, expectSameBytes, kindOf, listAll, NO_DETAILS, noise, put } from './helpers.js';
import { DETAILS } from './write.js';

export function uploadCases(subject) {
  const partSize = () => Math.max(subject.driver.capabilities.multipart.minPartSize, 1000);

  async function uploadOnePart(key, text, options) {
    const write = { details: NO_DETAILS, ...options };
    const upload = await subject.driver.beginUpload(key, write);
    const part = await subject.driver.putPart(upload, 1, [Buffer.from(text)]);
    try {
      return await subject.driver.completeUpload(upload, [part], write);
    } finally {
      await subject.driver.abortUpload(upload);
    }
  }

  describe('multipart upload', () => {
    test('takes parts in any order and again, and shows nothing until it is complete', async () => {
      const { driver, dir } = subject;
      const [key, first, last] = [`${dir}a b+c%é`, noise(partSize(), 1), noise(100, 2)];
      const upload = JSON.parse(JSON.stringify(await driver.beginUpload(key, { details: DETAILS })));
      await driver.putPart(upload, 2, [noise(50, 3)]);
      const parts = await Promise.all([
        driver.putPart(upload, 1, [first.subarray(0, 10), first.subarray(10)]),
        driver.putPart(upload, 2, [last]),
      ]);
      expect(parts).toMatchObject([
        { number: 1, size: first.length },
        { number: 2, size: 100 },
      ]);
      expect(await listAll(driver, { prefix: dir })).toMatchObject({ keys: expect.not.arrayContaining([key]) });

      const done = await driver.completeUpload(upload, parts, { details: DETAILS, expect: null });
      expect(done).toMatchObject({ key, size: first.length + 100 });
      expect(await driver.head(key)).toMatchObject({ version: done.version, size: done.size, details: DETAILS });
      expectSameBytes(await contents(driver, key), Buffer.concat([first, last]));
    });

    test('takes its details when the capabilities say', async () => {
      const { driver, dir } = subject;
      const at = (when) => ({ details: { headers: {}, metadata: { when } } });
      const upload = await driver.beginUpload(`${dir}a`, at('beginning'));
      await driver.completeUpload(upload, [await driver.putPart(upload, 1, [noise(10)])], at('completion'));
      const when = driver.capabilities.multipart.detailsAtCompletion ? 'completion' : 'beginning';
      expect((await driver.head(`${dir}a`)).details.metadata).toEqual({ when });
    });

    test('completes only if the key holds what is expected', async () => {
      const { driver, dir } = subject;
      const first = await uploadOnePart(`${dir}a`, 'first', { expect: null });
      expect(await kindOf(uploadOnePart(`${dir}a`, 'no', { expect: null }))).toBe('precondition');
      await uploadOnePart(`${dir}a`, 'second', { expect: first.version });
      expect(await kindOf(uploadOnePart(`${dir}a`, 'no', { expect: first.version }))).toBe('precondition');
      expect(await kindOf(uploadOnePart(`${dir}gone`, 'no', { expect: first.version }))).toBe('precondition');
      expect(String(await contents(driver, `${dir}a`))).toBe('second');
    });

    test('an aborted one leaves the old object, and can be aborted again', async () => {
      const { driver, dir } = subject;
      await put(driver, `${dir}a`, 'old');
      const upload = await driver.beginUpload(`${dir}a`, { details: NO_DETAILS });
      await driver.putPart(upload, 1, [noise(10)]);
      await driver.abortUpload(upload);
      await driver.abortUpload(upload);
      expect(String(await contents(driver, `${dir}a`))).toBe('old');
    });

    test('copies a part from the object that it replaces', async ({ skip }) => {
      const { driver, dir } = subject;
      const { partCopy } = driver.capabilities.multipart;
      skip(partCopy === 'none', 'the store cannot copy parts');
      const [old, tail] = [noise(partSize() + 20, 1), noise(10, 2)];
      const source = await put(driver, `${dir}a b+cé`, old);
      const range = partCopy === 'range' ? { offset: 7, length: partSize() } : { offset: 0, length: old.length };
      const write = { details: NO_DETAILS, expect: source.version };
      const upload = await driver.beginUpload(source.key, write);
      const copied = await driver.copyPart(upload, 1, source, range).catch((error) => {
        skip(error.kind === 'unsupported', 'this server cannot copy parts');
        throw error;
      });
      await driver.completeUpload(upload, [copied, await driver.putPart(upload, 2, [tail])], write);
      const kept = old.subarray(range.offset, range.offset + range.length);
      expectSameBytes(await contents(driver, source.key), Buffer.concat([kept, tail]));
    });

    test('copies no part from a key that only looks like the source', async ({ skip }) => {
      const { driver, dir } = subject;
      skip(driver.capabilities.multipart.partCopy === 'none', 'the store cannot copy parts');
      await put(driver, `${dir}a b`, 'wrong');
      const source = await put(driver, `${dir}a%20b`, 'right');
      const upload = await driver.beginUpload(`${dir}copy`, { details: NO_DETAILS });
      try {
        const part = await driver.copyPart(upload, 1, source, { offset: 0, length: 5 });
        await driver.completeUpload(upload, [part], { details: NO_DETAILS });
      } catch (error) {
        expect(error.kind).toBe('unsupported');
        return driver.abortUpload(upload);
      }
      expect(String(await contents(driver, `${dir}copy`))).toBe('right');
    });

    test('copies no part from a version that is gone', async ({ skip }) => {
      const { driver, dir } = subject;
      skip(driver.capabilities.multipart.partCopy === 'none', 'the store cannot copy parts');
      const stale = await put(driver, `${dir}a`, 'stale');
      await put(driver, `${dir}a`, 'newer');
      const upload = await driver.beginUpload(`${dir}b`, { details: NO_DETAILS });
      const kind = await kindOf(driver.copyPart(upload, 1, stale, { offset: 0, length: 5 }));
      await driver.abortUpload(upload);
      skip(kind === 'unsupported', 'this server cannot copy parts');
      expect(kind).toBe('source-changed');
    });
  });
}
