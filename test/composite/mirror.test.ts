import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { DETAILS } from '../../src/library/contract/write.js';
import { contents, expectSameBytes, failure, kindOf, listAll, noise, put, readRange } from '../store/helpers.js';
import { bucket, justBefore, mirrorOf, newDirectory } from './stores.js';

const BACKUP = { opaque: true, multipart: { minPartSize: 1, maxPartSize: 1000 }, pageSize: 2 };
const newMirror = (own) => mirrorOf(bucket({ pageSize: 2 }), bucket(BACKUP), own);
const text = async (store, key) => String(await contents(store, key));

async function differences(mirror) {
  const found = {};
  for await (const { key, verdict } of mirror.compare('')) if (verdict !== 'equal') found[key] = verdict;
  return found;
}

async function holding(files, own) {
  const mirror = newMirror(own);
  for (const [key, bytes] of Object.entries(files)) await put(mirror.driver, key, bytes);
  await mirror.settle();
  return mirror;
}

function rowsIn(directory) {
  const db = new Database(join(directory, 'arrears.db'), { readonly: true });
  const rows = db.prepare('SELECT key, writer, outcome FROM arrears').all();
  const format = db.pragma('user_version', { simple: true });
  db.close();
  return { format, rows };
}

describe('the backup', () => {
  test('gets writes, copies and deletions, and new details without a second download', async () => {
    const mirror = await holding({ a: noise(3000), gone: 'x' });
    const { driver, primary, backup } = mirror;
    await driver.copy(await driver.head('a'), 'b', {});
    await driver.delete([{ key: 'gone' }]);
    await mirror.settle();
    primary.calls.length = 0;
    await driver.copy(await driver.head('a'), 'a', { details: DETAILS });
    await mirror.settle();
    expect(primary.calls).not.toContain('read');
    expect(await backup.keys()).toEqual(['a', 'b']);
    expect((await backup.direct.head('a')).details).toMatchObject(DETAILS);
    expectSameBytes(await contents(backup.direct, 'b'), noise(3000));
    expect(mirror.backlog()).toEqual({ changes: 0, unsent: [] });
  });

  test('catches up after an outage, through which writes go on and `settle` says what is lacking', async () => {
    const mirror = await holding({ a: 'old', b: 'old' }, { timeout: 300 });
    mirror.backup.down = true;
    await put(mirror.driver, 'a', 'new');
    await mirror.driver.delete([{ key: 'b' }]);
    expect((await failure(mirror.settle())).message).toBe(
      'the backup of media lacks 2 changes: the store did not answer',
    );
    expect(mirror.backlog().unsent.map(({ key }) => key)).toEqual(['a', 'b']);
    mirror.backup.down = false;
    await expect.poll(() => mirror.backlog().changes, { timeout: 20_000 }).toBe(0);
    expect([await mirror.backup.keys(), await text(mirror.backup.direct, 'a')]).toEqual([['a'], 'new']);
  });

  test('refuses one key, gets the others, and is asked again by the next `settle`', async () => {
    const mirror = newMirror();
    mirror.backup.before = (name, key) => {
      if (name === 'put' && key === 'a') throw new StoreError('denied', 'not that one');
    };
    for (const key of ['a', 'b']) await put(mirror.driver, key, key);
    expect(await kindOf(mirror.settle())).toBe('denied');
    expect(mirror.backlog().unsent).toEqual([{ key: 'a', reason: 'the backup of media lacks it: not that one' }]);
    mirror.backup.before = undefined;
    await mirror.settle();
    expect(await mirror.backup.keys()).toEqual(['a', 'b']);
  });

  test('gets a write whose reply was lost', async () => {
    const mirror = newMirror();
    mirror.primary.before = async (name, ...args) => {
      if (name !== 'put') return;
      await mirror.primary.direct.put(...args);
      throw new StoreError('timeout', 'the reply was lost');
    };
    expect(await kindOf(put(mirror.driver, 'a', 'landed'))).toBe('timeout');
    await mirror.settle();
    expect(await text(mirror.backup.direct, 'a')).toBe('landed');
  });

  test('is not set back by a slow copy of an older version', async () => {
    const slow = newMirror();
    const quick = mirrorOf(slow.primary.direct, slow.backup.direct);
    const overtake = () => put(quick.driver, 'a', 'newer').then(() => quick.settle());
    justBefore(slow.backup, (name) => name === 'put', overtake);
    await put(slow.driver, 'a', 'older');
    await slow.settle();
    expect(await text(slow.backup.direct, 'a')).toBe('newer');
  });
});

describe('the record', () => {
  test('has a key before the primary does, and no other process clears it meanwhile', async () => {
    const mirror = newMirror();
    const other = mirrorOf(mirror.primary.direct, mirror.backup.direct, { directory: mirror.directory });
    let seen;
    const look = () => other.settle().then(() => (seen = rowsIn(mirror.directory)));
    justBefore(mirror.primary, (name) => name === 'put', look);
    await put(mirror.driver, 'a');
    expect(seen).toEqual({ format: 1, rows: [{ key: 'a', writer: expect.stringMatching(/^writer-/), outcome: null }] });
  });

  test('is taken up by the next process', async () => {
    const first = newMirror();
    first.backup.down = true;
    await put(first.driver, 'a', 'owed');
    await first.close();
    expect(readdirSync(first.directory)).toEqual(['arrears.db']);
    await mirrorOf(first.primary, first.backup.direct, { directory: first.directory }).settle();
    expect(await text(first.backup.direct, 'a')).toBe('owed');
  });

  test('must be writable, or the primary is left alone', async () => {
    const file = join(newDirectory(), 'file');
    writeFileSync(file, '');
    const mirror = newMirror({ directory: join(file, 'below') });
    expect((await failure(put(mirror.driver, 'a'))).message).toContain(`cannot record a change in ${file}`);
    expect(mirror.primary.calls).toEqual([]);
  });

  test('is refused if it is damaged, or from a later version', () => {
    const [damaged, later] = [newDirectory(), newDirectory()];
    writeFileSync(join(damaged, 'arrears.db'), noise(5000));
    const db = new Database(join(later, 'arrears.db'));
    db.pragma('user_version = 2');
    db.close();
    expect(() => newMirror({ directory: damaged })).toThrow('is damaged. Delete it, and then run');
    expect(() => newMirror({ directory: later })).toThrow('has format 2');
  });
});

describe('while the primary is down', () => {
  test.for([true, 'silent'])('the backup shows the same versions and bytes (down: %s)', async (down) => {
    const files = { a: noise(3000), b: 'b', c: '', 'd/e': 'e' };
    const { driver, primary, isPrimaryDown } = await holding(files, { memberTimeout: 500 });
    const brief = ({ key, version, size, modified }) => ({ key, version, size, modified });
    const before = (await listAll(driver, { prefix: '' })).objects.map(brief);
    const { cursor } = await driver.list({ prefix: '' });
    primary.down = down;
    expect(await driver.list({ prefix: '', cursor })).toMatchObject({ objects: [{ key: 'c' }], prefixes: ['d/'] });
    expect((await listAll(driver, { prefix: '' })).objects.map(brief)).toEqual(before);
    expect(brief(await driver.head('a'))).toEqual(before[0]);
    expectSameBytes(await readRange(driver, before[0]), files.a);
    primary.down = true;
    expect(await kindOf(driver.head('missing'))).toBe('timeout');

    primary.down = false;
    await expect.poll(isPrimaryDown, { timeout: 20_000 }).toBe(false);
  });

  test('a read that was cut goes on from where it was', async () => {
    const { driver, primary } = await holding({ a: noise(3000) });
    primary.before = async (name, object, _range, sink) => {
      if (name !== 'read') return;
      await primary.direct.read(object, { offset: 0, length: 1234 }, sink);
      primary.down = true;
    };
    expectSameBytes(await contents(driver, 'a'), noise(3000));
    expect(primary.down).toBe(true);
  });

  test('what the backup lacks is listed as it is, and gives an error', async () => {
    const { driver, primary, backup } = await holding({ changed: 'old', deleted: 'old', same: 'same' });
    const old = await driver.head('changed');
    backup.before = (name) => void (backup.down = name === 'put' || name === 'delete');
    const written = [await put(driver, 'changed', 'newer'), await put(driver, 'made/new', 'new')];
    await driver.delete([{ key: 'deleted' }]);
    primary.down = true;

    const listed = await listAll(driver, { prefix: '' });
    expect(listed).toMatchObject({ objects: [written[0], { key: 'same' }], prefixes: ['made/'] });
    for (const object of [...written, old]) {
      expect([await kindOf(driver.head(object.key)), await kindOf(readRange(driver, object))]).toEqual([
        'timeout',
        'timeout',
      ]);
    }
    expect(await kindOf(driver.head('deleted'))).toBe('timeout');
    expect(await text(driver, 'same')).toBe('same');
    expect(await kindOf(put(driver, 'same', 'unanswered'))).toBe('timeout');
    expect(await kindOf(driver.head('same'))).toBe('timeout');
  });

  test('a version that another machine wrote is not read from an older copy', async () => {
    const { driver, primary } = await holding({ a: 'old' });
    const theirs = await put(primary.direct, 'a', 'new');
    primary.down = true;
    expect(await kindOf(readRange(driver, theirs))).toBe('timeout');
  });
});

test('a comparison finds each kind of difference, and a repair ends them', async () => {
  const mirror = await holding({ equal: 'x', bytes: 'abc', details: 'x' });
  const { primary, backup } = mirror;
  await put(primary.direct, 'missing');
  await put(backup.direct, 'extra');
  await put(backup.direct, 'bytes', 'xyz');
  await primary.direct.copy(await primary.direct.head('details'), 'details', { details: DETAILS });
  for (const store of [primary, backup]) await put(store.direct, 'filled by others', 'same');
  const found = await differences(mirror);
  expect(found).toEqual({ bytes: 'other-bytes', details: 'other-details', extra: 'extra', missing: 'missing' });
  await mirror.repair(Object.keys(found));
  await mirror.settle();
  expect(await differences(mirror)).toEqual({});
  expect([await backup.keys(), await text(backup.direct, 'bytes')]).toEqual([await primary.keys(), 'abc']);
});
