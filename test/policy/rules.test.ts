import { describe, expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { guardOfMembers } from '../../src/store/guard.js';
import { withPrefix } from '../../src/store/wrappers/prefix.js';
import { contents, failure, kindOf, listAll, NO_DETAILS, put } from '../store/helpers.js';
import { Client, errnoFrom } from '../vfs/client.js';
import { keysOf, policyOf, remove, subject, trashed } from './subject.js';

const details = NO_DETAILS;

function allows(driver, action, key) {
  try {
    driver.guard.check(action, key);
    return true;
  } catch (error) {
    expect(error.kind).toBe('denied');
    return false;
  }
}

async function filled(options, keys, context) {
  const made = subject(options, context);
  for (const key of keys) await put(made.bucket, key, key.endsWith('/') ? '' : key);
  return made;
}

describe('a pattern', () => {
  test.each([
    ['private', ['private', 'private/', 'private/a/b'], ['private2', 'a/private', '']],
    ['private/**', ['private/', 'private/.hidden', 'private/a\nb', 'private/a/b'], ['privately/a']],
    ['*.pem', ['a.pem', '.pem', 'a\n.pem', 'a.pem/b'], ['a/b.pem', 'a.PEM']],
    ['**/*.pem', ['a.pem', '.a/b/c.pem', 'a\nb/c.pem'], ['a.pem.txt']],
    ['{a,b}/?[0-9]', ['a/x1', 'b/x2/y'], ['c/x1', 'a/xx']],
    ['tax (2025)/c++/*', ['tax (2025)/c++/a'], ['tax 2025/c/a']],
    ['!a', ['!a'], ['b']],
    ['/', [''], ['a']],
    ['**', ['', 'a', 'a/b/'], []],
  ])('%j', (pattern, covered, spared) => {
    const { driver } = subject([`rule=deny read ${pattern}`]);
    expect([...covered, ...spared].filter((key) => !allows(driver, 'read', key))).toEqual(covered);
  });
});

test('the first rule that matches decides, and then the default', () => {
  const { driver } = subject(['rule=deny write a/b', 'rule=allow read,write a', 'deny-by-default']);
  const asked = [
    ['write', 'a/b/c'],
    ['write', 'a/c'],
    ['read', 'a/b/c'],
    ['delete', 'a/c'],
    ['read', 'b'],
    ['read', 'a/../b'],
  ];
  expect(asked.map(([action, key]) => allows(driver, action, key))).toEqual([false, true, true, false, false, false]);
});

test('rules count from the root of their own store, and those of members hold too', () => {
  const member = subject(['rule=deny write top/a'], { member: true }).driver;
  const bucket = { ...createMemoryDriver(), guard: guardOfMembers(() => [member]) };
  const below = withPrefix(subject(['rule=deny write top/b'], { bucket }).driver, 'top/');
  expect(['a', 'b', 'c'].map((key) => allows(below, 'write', key))).toEqual([false, false, true]);
});

describe('the driver', () => {
  const RULES = ['rule=deny all private', 'rule=deny write,delete archive'];
  const KEYS = ['archive/a', 'open', 'private/', 'private/key'];

  test('refuses every call that would show or change what a rule guards', async () => {
    const extras = { sign: async () => ({ url: 'signed' }), deleteVersion: async () => undefined };
    const { bucket, driver } = await filled(RULES, KEYS, { bucket: { ...createMemoryDriver(), ...extras } });
    const [secret, open] = [await bucket.head('private/key'), await bucket.head('open')];
    const upload = await driver.beginUpload('stolen', { details });
    const calls = {
      head: () => driver.head('private/key'),
      list: () => driver.list({ prefix: 'private/k' }),
      read: () => driver.read(secret, { offset: 0, length: 1 }, () => undefined),
      put: () => put(driver, 'archive/a', 'new'),
      copyOut: () => driver.copy(secret, 'stolen', {}),
      copyIn: () => driver.copy(open, 'archive/b', {}),
      copyPart: () => driver.copyPart(upload, 1, secret, { offset: 0, length: 1 }),
      begin: () => driver.beginUpload('archive/b', { details }),
      delete: () => remove(driver, 'archive/a'),
      deleteVersion: () => driver.deleteVersion({ key: 'archive/a', versionId: '1' }),
      download: () => driver.sign('private/key', { method: 'GET' }),
      upload: () => driver.sign('archive/a', { method: 'PUT' }),
    };
    for (const [name, call] of Object.entries(calls)) expect(await kindOf(call), name).toBe('denied');
    expect(await keysOf(bucket)).toEqual(KEYS);
    expect(await driver.sign('archive/a', { method: 'GET' })).toEqual({ url: 'signed' });
    expect((await failure(calls.put)).message).toBe('may not write "archive/a": the rule for archive denies it');
  });

  test('lists a directory that may not be listed, but nothing in it', async () => {
    const { driver, log } = await filled(RULES, [...KEYS, 'private/deep/key']);
    expect((await listAll(driver, { prefix: '' })).prefixes).toEqual(['archive/', 'private/']);
    expect(await keysOf(driver)).toEqual(['archive/a', 'open', 'private/']);
    expect(log.lines).toEqual(['warn: What is in "private/" is left out, since it may not be listed']);
  });

  test('deletes what it may of a batch', async () => {
    const { bucket, driver } = await filled(RULES, KEYS);
    expect([...(await driver.delete([{ key: 'archive/a' }, { key: 'open' }])).keys()]).toEqual(['archive/a']);
    expect(await keysOf(bucket)).toEqual(['archive/a', 'private/', 'private/key']);
  });

  test('needs a clear yes from authorize, and the rules too', async () => {
    const answers = { yes: true, no: false, vague: 'yes', 'archive/a': true };
    const authorize = async ({ key }) => answers[key] ?? Promise.reject(new Error('no such user'));
    const { bucket, driver } = subject(RULES, { authorize });
    await put(driver, 'yes');
    for (const key of ['no', 'vague', 'archive/a']) expect(await kindOf(put(driver, key))).toBe('denied');
    expect((await failure(put(driver, 'other'))).message).toContain('no such user');
    expect(await keysOf(bucket)).toEqual(['yes']);
  });

  test('holds the trash to the rules of the paths in it', async () => {
    const { driver, handle, trash } = await filled(['trash=1d'], KEYS);
    await driver.delete(KEYS.map((key) => ({ key })));
    handle.update(policyOf(...RULES));
    expect(await trashed(trash)).toEqual(['archive/a', 'open']);
    expect((await trash.restore('archive')).failures.map(({ error }) => error.kind)).toEqual(['denied']);
    expect(await trash.restore('')).toMatchObject({ failures: [{ path: 'archive/a' }] });
    expect(await trash.empty()).toMatchObject({ removed: 0 });
    expect(await keysOf(driver)).toEqual(['open']);
    handle.update({});
    expect(await trashed(trash)).toEqual(['archive/a', 'private/key']);
  });
});

describe.each([false, true])('the file system, with write-back %s', (writeBack) => {
  test('lets no rename of a file or a directory get round a rule', async () => {
    const rules = ['deny read **/*.pem', 'deny list a/unlisted', 'deny delete **/kept', 'deny write **/target/x'];
    const keys = ['a/unlisted/f', 'b/deep/key.pem', 'c/deep/kept', 'd/x', 'plain'];
    const { bucket, driver } = await filled(
      rules.map((rule) => `rule=${rule}`),
      keys,
    );
    const client = await Client.open(driver, { writeBack });
    await client.mkdir('e');
    await client.writeFile('e/new.pem', 'still pending with write-back');
    const renames = ['a z', 'b z', 'c z', 'd target', 'e z', 'b/deep/key.pem z', 'c/deep/kept z', 'plain c/deep/kept'];
    for (const pair of renames) expect(await errnoFrom(client.rename(...pair.split(' '))), pair).toBe('EACCES');
    await client.rename('d', 'z');
    expect(await client.sync()).toEqual({ unsent: [], failed: [] });
    expect(await keysOf(bucket)).toEqual([...keys.filter((key) => key !== 'd/x'), 'e/', 'e/new.pem', 'z/x'].sort());
  });

  test('serves a drop box, which can be written to and nothing else', async () => {
    const { bucket, driver } = await filled(['rule=allow write up/inbox', 'deny-by-default'], ['up/inbox/old']);
    const client = await Client.open(driver, { writeBack });
    await client.writeFile('up/inbox/new', 'mine');
    await client.close(await client.open('up/inbox/old', { write: true, writeOnly: true }));
    expect(await errnoFrom(client.open('up/inbox/old', { write: true }))).toBe('EACCES');
    await client.setattr('up/inbox/new', { mode: 0o600 });
    for (const call of ['readFile', 'unlink']) expect(await errnoFrom(client[call]('up/inbox/old'))).toBe('EACCES');
    expect(await errnoFrom(client.list('up/inbox'))).toBe('EACCES');
    expect(await client.sync()).toEqual({ unsent: [], failed: [] });
    expect(String(await contents(bucket, 'up/inbox/new'))).toBe('mine');
  });

  test('sends what it acknowledged before the rules changed', async () => {
    const { bucket, driver, handle } = subject();
    const client = await Client.open(driver, { writeBack });
    await client.writeFile('early', 'in time');
    handle.update(policyOf('rule=deny write **', 'max-file-size=1'));
    expect(await errnoFrom(client.writeFile('late', 'x'))).toBe('EACCES');
    expect(await client.sync()).toEqual({ unsent: [], failed: [] });
    expect(await keysOf(bucket)).toEqual(['early']);
  });
});
