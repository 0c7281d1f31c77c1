// A mirror whose backup refuses, whose primary does not answer, or whose record cannot be written.
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { hasEntries } from '../../src/store/listing.js';
import { deferred } from '../../src/support/promises.js';
import { Client, errnoFrom } from '../vfs/client.js';
import { contents, failure, kindOf, listAll, put } from '../store/helpers.js';
import { bucket, justAfter, justBefore, loseReply, mirrorOf } from './stores.js';

async function holding(files, own) {
  const mirror = mirrorOf(bucket(), bucket({ opaque: true }), own);
  for (const [key, bytes] of Object.entries(files)) await put(mirror.driver, key, bytes);
  await mirror.settle();
  return mirror;
}

async function filesOn({ direct, keys }) {
  const entries = (await keys()).map(async (key) => [key, String(await contents(direct, key))]);
  return Object.fromEntries(await Promise.all(entries));
}

function refusePuts(store, fits = () => true) {
  store.before = (name, key) => {
    if (name === 'put' && fits(key)) throw new StoreError('denied', 'over quota');
  };
}

async function rename({ driver }, from, to) {
  await driver.copy(await driver.head(from), to, {});
  await driver.delete([{ key: from, preserved: true }]);
}

describe('the backup keeps a renamed file until it has the new name', () => {
  const RENAMES = {
    'one rename': (mirror) => rename(mirror, 'a', 'x'),
    'a chain of renames': async (mirror) => {
      await rename(mirror, 'a', 'between');
      await rename(mirror, 'between', 'x');
    },
    'renames there and back': async (mirror) => {
      for (const [from, to] of ['ac', 'cx', 'xc', 'cx']) await rename(mirror, from, to);
    },
    'a new file under the old name': async ({ driver }) => {
      await driver.copy(await driver.head('a'), 'x', {});
      await put(driver, 'a', 'new');
    },
    'a rename with an edit': async ({ driver }) => {
      await put(driver, 'x', 'A, edited');
      await driver.delete([{ key: 'a', preserved: true }]);
    },
    'a copy in parts': async ({ driver }) => {
      const options = { details: { headers: {}, metadata: {} } };
      const upload = await driver.beginUpload('x', options);
      const part = await driver.copyPart(upload, 1, await driver.head('a'), { offset: 0, length: 1 });
      await driver.completeUpload(upload, [part], options);
      await driver.delete([{ key: 'a' }]);
    },
  };

  test.for(Object.keys(RENAMES))('after %s, and a restart', async (name) => {
    const first = await holding({ a: 'A', b: 'B' });
    const { primary, backup, directory } = first;
    backup.down = true;
    await RENAMES[name](first);
    await first.driver.delete([{ key: 'b' }]);
    await first.close();

    backup.down = false;
    refusePuts(backup, (key) => key === 'x');
    const second = mirrorOf(primary, backup, { directory });
    expect(await kindOf(second.settle())).toBe('denied');
    expect(await filesOn(backup)).toEqual({ a: 'A' });
    expect(second.backlog().unsent).toContainEqual({ key: 'a', reason: expect.stringContaining('waits for "x"') });
    backup.before = undefined;
    await second.settle();
    expect(await filesOn(backup)).toEqual(await filesOn(primary));
  });

  test('across batches', async () => {
    const names = Array.from({ length: 300 }, (_, index) => `${index}`);
    const mirror = await holding(Object.fromEntries(names.map((name) => [`d/${name}`, name])));
    refusePuts(mirror.backup);
    await Promise.all(names.map((name) => rename(mirror, `d/${name}`, `e/${name}`)));
    expect(await kindOf(mirror.settle())).toBe('denied');
    expect(await mirror.backup.keys()).toHaveLength(300);
  });

  test('in a record that names no heirs', async () => {
    const first = await holding({ a: 'A' });
    refusePuts(first.backup);
    await rename(first, 'a', 'x');
    await first.close();
    new Database(join(first.directory, 'arrears.db')).exec('DROP TRIGGER release; DROP TABLE holds').close();
    const second = mirrorOf(first.primary, first.backup, { directory: first.directory });
    expect(await kindOf(second.settle())).toBe('denied');
    expect(await filesOn(first.backup)).toEqual({ a: 'A' });
  });

  test('and follows a swap', async () => {
    const mirror = await holding({ a: 'A', b: 'B' });
    mirror.backup.down = true;
    for (const [from, to] of ['at', 'ba', 'tb']) await rename(mirror, from, to);
    mirror.backup.down = false;
    await mirror.settle();
    expect(await filesOn(mirror.backup)).toEqual({ a: 'B', b: 'A' });
  });
});

describe("the backup's copy is stale", () => {
  async function expectNotServed({ driver, primary }) {
    primary.down = true;
    expect(await kindOf(driver.head('a'))).toBe('timeout');
    expect((await listAll(driver, { prefix: '' })).keys).toEqual(['b']);
  }

  test.for(['put', 'delete'])('after a %s whose reply was lost', async (name) => {
    const mirror = await holding({ a: 'old', b: 'b' });
    justAfter(mirror.primary, name, () => {
      mirror.primary.down = true;
      loseReply();
    });
    await failure(name === 'put' ? put(mirror.driver, 'a', 'new') : mirror.driver.delete([{ key: 'a' }]));
    await expectNotServed(mirror);
  });

  test('while a write is under way', async () => {
    const mirror = await holding({ a: 'old', b: 'b' });
    justAfter(mirror.primary, 'put', () => expectNotServed(mirror));
    await put(mirror.driver, 'a', 'new');
  });

  test('not after a write that was refused', async () => {
    const { driver, primary } = await holding({ a: 'old' });
    refusePuts(primary);
    expect(await kindOf(put(driver, 'a', 'new'))).toBe('denied');
    primary.down = true;
    expect(String(await contents(driver, 'a'))).toBe('old');
  });
});

describe('the backup shows no name to be absent', () => {
  async function lacking() {
    const mirror = await holding({ copied: 'copied', 'd/copied': 'copied' });
    for (const key of ['lacked', 'd/lacked', 'e/lacked']) await put(mirror.primary.direct, key, 'lacked');
    mirror.primary.down = true;
    return mirror;
  }

  test('and answers no authoritative call', async () => {
    const { driver } = await lacking();
    const call = { authoritative: true };
    const calls = [driver.head('copied', call), driver.list({ prefix: '' }, call), hasEntries(driver, 'e/')];
    expect(await Promise.all(calls.map(kindOf))).toEqual(['timeout', 'timeout', 'timeout']);
  });

  test.for([0, 3_600_000])('to a mount, which reads what it has (TTL %i)', async (metadataTtl) => {
    const { driver, primary } = await lacking();
    const client = await Client.open(driver, { metadataTtl });
    expect([await client.list(''), await client.list('d')]).toEqual([['copied', 'd'], ['copied']]);
    expect([await client.readText('copied'), await client.readText('d/copied')]).toEqual(['copied', 'copied']);
    for (const path of ['lacked', 'd/lacked', 'e']) expect(await errnoFrom(client.stat(path))).toBe('EIO');
    primary.down = false;
    for (const path of ['lacked', 'd/lacked', 'e/lacked']) expect(await client.readText(path)).toBe('lacked');
  });
});

describe('the backup gets a write', () => {
  test('whose end could not be recorded, and `settle` fails until then', async () => {
    const mirror = await holding({ a: 'old' }, { timeout: 400 });
    const db = new Database(join(mirror.directory, 'arrears.db'));
    db.exec("CREATE TRIGGER full BEFORE UPDATE ON arrears BEGIN SELECT RAISE(ABORT, 'disk is full'); END");
    await put(mirror.driver, 'a', 'new');
    expect((await failure(mirror.settle())).message).toContain('disk is full');
    db.exec('DROP TRIGGER full').close();
    await mirror.settle();
    expect(await filesOn(mirror.backup)).toEqual({ a: 'new' });
  });

  test('that lands after it was cancelled', async () => {
    const mirror = await holding({ a: 'old' });
    const sent = deferred();
    justBefore(
      mirror.primary,
      (name) => name === 'put',
      () => {
        setImmediate(() => sent.resolve(put(mirror.primary.direct, 'a', 'late')));
        throw new StoreError('aborted', 'the call was cancelled');
      },
    );
    await failure(put(mirror.driver, 'a', 'late'));
    await sent.promise;
    await mirror.settle();
    expect(await filesOn(mirror.backup)).toEqual({ a: 'late' });
  });
});
