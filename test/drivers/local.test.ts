import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { driverContract } from '../store/contract.js';
import { contents, kindOf, listAll, NO_DETAILS, noise, open, put } from '../store/helpers.js';

const scratch = fs.mkdtempSync(join(tmpdir(), 'bucketmount-local-'));
const newDirectory = () => fs.mkdtempSync(join(scratch, 'a dir-'));
afterAll(() => fs.rmSync(scratch, { recursive: true }));

driverContract('local://', () => open(`local://${newDirectory()}`));

describe('a local store', () => {
  let root, driver;
  beforeEach(async () => {
    root = newDirectory();
    ({ driver } = await open(`local://${root}`));
  });
  const allKeys = async () => (await listAll(driver, { prefix: '', recursive: true })).keys;

  test('holds plain files, and lists nothing of its own', async () => {
    await put(driver, 'd/ours', 'ours', { details: { headers: {}, metadata: { mode: '33188' } } });
    fs.writeFileSync(join(root, 'd/theirs'), 'theirs');
    expect(fs.readFileSync(join(root, 'd/ours'), 'utf8')).toBe('ours');
    expect(String(await contents(driver, 'd/theirs'))).toBe('theirs');
    expect(await allKeys()).toEqual(['', 'd/', 'd/ours', 'd/theirs']);
    expect((await listAll(driver, { prefix: '.bucketmount/' })).prefixes).toEqual([]);
    expect(await kindOf(put(driver, '.bucketmount/details/x'))).toBe('invalid');
  });

  test("another program's write is a new version, with no details", async () => {
    const ours = await put(driver, 'a', 'ours', { details: { headers: {}, metadata: { mtime: '5' } } });
    fs.appendFileSync(join(root, 'a'), ' and theirs');
    expect((await driver.head('a')).details).toEqual(NO_DETAILS);
    expect(await kindOf(put(driver, 'a', 'no', { expect: ours.version }))).toBe('precondition');
  });

  test('a write in place ends a read that is under way', async () => {
    const object = await put(driver, 'a', noise(3_000_000));
    const read = driver.read(object, { offset: 0, length: object.size }, () => fs.appendFileSync(join(root, 'a'), 'x'));
    expect(await kindOf(read)).toBe('precondition');
  });

  test('no key leads outside, by dots or by a link', async () => {
    const outside = newDirectory();
    fs.writeFileSync(join(outside, 'secret'), 'secret');
    fs.symlinkSync(outside, join(root, 'door'));
    fs.symlinkSync(join(outside, 'secret'), join(root, 'link'));
    const climb = `../${outside.split('/').at(-1)}/`;

    for (const key of ['door/secret', 'door/new/file', 'door/', 'link', `${climb}secret`, `${outside}/secret`]) {
      expect(['not-found', 'invalid']).toContain(await kindOf(driver.head(key)));
      expect(await kindOf(put(driver, key))).toBe('invalid');
      await driver.delete([{ key }]);
    }
    for (const prefix of ['door/', climb]) expect((await listAll(driver, { prefix })).keys).toEqual([]);
    await driver.abortUpload({ key: 'a', id: `../../${climb}` });
    expect(await allKeys()).toEqual(['']);
    expect(fs.readdirSync(outside)).toEqual(['secret']);
    expect(fs.readFileSync(join(outside, 'secret'), 'utf8')).toBe('secret');
  });

  test('of many writers who expect one version, one wins, and the rest leave nothing behind', async () => {
    const { version } = await put(driver, 'a', 'first');
    const writes = Array.from({ length: 10 }, (_, n) => put(driver, 'a', `writer ${n}`, { expect: version }));
    const winners = (await Promise.allSettled(writes)).flatMap(({ status }, n) => (status === 'fulfilled' ? [n] : []));
    expect(winners).toHaveLength(1);
    expect(String(await contents(driver, 'a'))).toBe(`writer ${winners[0]}`);
    expect(fs.readdirSync(join(root, '.bucketmount/drafts'))).toEqual([]);
    expect(fs.readdirSync(join(root, '.bucketmount/details'))).toHaveLength(1);
  });

  test('a private file stays private when it is rewritten or copied', async () => {
    fs.writeFileSync(join(root, 'a'), 'old', { mode: 0o600 });
    await driver.copy(await put(driver, 'a', 'new'), 'b', {});
    expect(['a', 'b'].map((name) => fs.statSync(join(root, name)).mode & 0o777)).toEqual([0o600, 0o600]);
  });

  test('one batch removes a directory and its entries', async () => {
    await put(driver, 'd/e/f');
    await driver.delete(['d/', 'd/e/', 'd/e/f'].map((key) => ({ key })));
    expect(await allKeys()).toEqual(['']);
  });

  test('every spelling of a directory is one store, and a missing one is named', async () => {
    const spellings = [`local://${root}`, `local://${root}/./`, `file://${encodeURI(root)}`];
    expect(new Set(await Promise.all(spellings.map(async (url) => (await open(url)).identity))).size).toBe(1);
    await expect(open(`local://${root}/none`)).rejects.toThrow(/none does not exist. Create it first/);
  });
});
