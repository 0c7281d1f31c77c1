// Locks with no mount. test/simulation/leases.js has the faults, and test/mount/ the real programs.
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { WHOLE_FILE } from '../../src/vfs/api.js';
import { LockTable } from '../../src/vfs/locks/lock-table.js';
import { keysOf, subject } from '../policy/subject.js';
import { bytesAt, Client, errnoFrom, putOutside } from './client.js';

const LEASES = '.bucketmount.d/locks/v1/file.';
const lockOf = (mode, owner = 'one') => ({ ...WHOLE_FILE, kind: 'record', owner, mode, pid: 1 });

/** Mounts with `--locks bucket`, each with the file `d/f` open. `calls` has the requests that they make. */
async function hosts(count, settings = {}) {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'd/f', 'one');
  const calls = [];
  const counted = { ...bucket };
  for (const name of ['head', 'list', 'read', 'put', 'delete']) {
    counted[name] = (...request) => (calls.push(name), bucket[name](...request));
  }
  async function open() {
    const client = await Client.open(subject([], { bucket: counted }).driver, { locks: 'bucket', ...settings });
    const handle = await client.open('d/f', { write: true });
    return Object.assign(client, {
      handle,
      lock: (mode, wait = false) => errnoFrom(client.fs.lock(handle, lockOf(mode), { wait })),
      unlock: () => errnoFrom(client.fs.unlock(handle, lockOf())),
    });
  }
  const mounts = await Promise.all(Array.from({ length: count }, open));
  const records = async () =>
    Promise.all((await keysOf(bucket, LEASES)).map(async (key) => JSON.parse(String(await bytesAt(bucket, key)))));
  return { bucket, calls, mounts, records };
}

test('the table of ranges agrees with one of bytes, and keeps them joined', () => {
  const byte = fc.bigInt(0n, 7n);
  const step = fc.tuple(fc.constantFrom('a', 'b'), fc.constantFrom('shared', 'exclusive', undefined), byte, byte);
  const property = fc.property(fc.array(step, { maxLength: 25 }), (steps) => {
    const table = new LockTable();
    const model = { a: Array(8).fill(undefined), b: Array(8).fill(undefined) };
    for (const [owner, mode, x, y] of steps) {
      const lock = { ...lockOf(mode, owner), start: x < y ? x : y, end: x < y ? y : x, handle: 1 };
      const span = [Number(lock.start), Number(lock.end) + 1];
      const theirs = model[owner === 'a' ? 'b' : 'a'].slice(...span);
      const isBlocked = mode && theirs.some((held) => held && [held, mode].includes('exclusive'));
      if (mode) expect(table.conflictsWith(lock).length > 0).toBe(isBlocked);
      if (isBlocked) continue;
      table[mode ? 'add' : 'remove'](lock);
      model[owner].fill(mode, ...span);
      const runs = model[owner].flatMap((held, at, all) =>
        held && held !== all[at - 1]
          ? `${at}-${[...all, 0].findIndex((next, to) => to > at && next !== held) - 1} ${held}`
          : [],
      );
      const own = table.locks.filter((held) => held.owner === owner);
      expect(own.map((held) => `${held.start}-${held.end} ${held.mode}`).sort()).toEqual(runs);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('a lock costs what docs/locks.md says, and its lease is the object that docs/formats.md describes', async () => {
  const { mounts, calls, records } = await hosts(2);
  const [here, there] = mounts;
  const costOf = async (call) => (calls.splice(0), await call(), calls.join(' '));
  expect(await costOf(() => here.lock('shared'))).toBe('put list head');
  expect(await costOf(() => here.lock('exclusive'))).toBe('put list');
  const signature = { host: expect.any(String), pid: process.pid, since: expect.any(String), seconds: 30 };
  const stance = { mode: 'exclusive', claimed: true, ticket: 0 };
  expect(await records()).toEqual([{ file: 'd/f', ...stance, ...signature, nonce: expect.any(String) }]);
  expect(await costOf(() => there.lock('shared'))).toBe('put list read delete list');
  expect(await costOf(() => here.lock('shared'))).toBe('put');
  expect(await costOf(() => here.fs.lock(here.handle, lockOf('shared', 'two'), { wait: false }))).toBe('');
  await here.fs.unlock(here.handle, lockOf('shared', 'two'));
  expect(await costOf(() => here.unlock())).toBe('delete');
});

test('of hosts that ask at once and will not wait, exactly one gets the lock', async () => {
  const { mounts } = await hosts(4);
  const outcomes = await Promise.all(mounts.map((each) => each.lock('exclusive')));
  expect(outcomes.sort()).toEqual(['EAGAIN', 'EAGAIN', 'EAGAIN', undefined]);
});

test('waiters get the lock in the order in which they came, ahead of a holder that asks again', async () => {
  const { mounts, records } = await hosts(3);
  const order = [];
  const turn = (index) => mounts[index].lock('exclusive', true).then(() => (order.push(index), mounts[index].unlock()));
  await mounts[0].lock('exclusive');
  const turns = [];
  for (const index of [2, 1]) {
    turns.push(turn(index));
    await vi.waitUntil(async () => (await records()).filter(({ ticket }) => ticket).length === turns.length, {
      interval: 5,
      timeout: 30_000,
    });
  }
  await mounts[0].unlock();
  await Promise.all([...turns, turn(0)]);
  expect(order).toEqual([2, 1, 0]);
});

test('of two readers that both wait to write, one gets EDEADLK', async () => {
  const { mounts } = await hosts(2);
  for (const each of mounts) await each.lock('shared');
  const upgrade = (each) => each.lock('exclusive', true).then(async (errno) => (await each.unlock(), errno));
  expect((await Promise.all(mounts.map(upgrade))).sort()).toEqual(['EDEADLK', undefined]);
});

test('a lease that ran out while nobody wanted it is renewed, and its holder carries on', async () => {
  const { bucket, mounts, calls } = await hosts(1);
  const [here] = mounts;
  await here.lock('exclusive');
  const later = performance.now() + 3_600_000;
  const clock = vi.spyOn(performance, 'now').mockReturnValue(later);
  onTestFinished(() => clock.mockRestore());
  await here.fs.write(here.handle, 0, Buffer.from('two'));
  calls.splice(0);
  expect(await here.unlock()).toBeUndefined();
  expect([calls[0], String(await bytesAt(bucket, 'd/f'))]).toEqual(['put', 'two']);
});

test('a lock through a descriptor of a replaced object gets the new bytes, and its name back', async () => {
  const { bucket, mounts } = await hosts(1, { metadataTtl: 0 });
  const [here] = mounts;
  const { ino } = await here.stat('d/f');
  await putOutside(bucket, 'd/f', 'replaced');
  expect((await here.stat('d/f')).ino).not.toBe(ino);
  await here.lock('shared');
  expect([String(await here.read(here.handle)), (await here.stat('d/f')).ino]).toEqual(['replaced', ino]);
});

test('a descriptor whose writes went to a conflict copy cannot lock the name', async () => {
  const { bucket, mounts, records } = await hosts(1, { writeBack: true });
  const [here] = mounts;
  await here.fs.write(here.handle, 0, Buffer.from('two'));
  await putOutside(bucket, 'd/f', 'theirs');
  await here.fs.flush(here.handle);
  expect([await here.lock('exclusive'), await records()]).toEqual(['ESTALE', []]);
});

test('a lock whose lease is taken while the file is being looked at is refused', async () => {
  const { bucket, mounts } = await hosts(1);
  const head = bucket.head;
  const clock = vi.spyOn(performance, 'now');
  onTestFinished(() => clock.mockRestore());
  bucket.head = async (key, call) => {
    if (key !== 'd/f') return head(key, call);
    bucket.head = head;
    for (const lease of await keysOf(bucket, LEASES)) await putOutside(bucket, lease, '');
    clock.mockReturnValue(performance.now() + 3_600_000);
    return head(key, call);
  };
  expect(await mounts[0].lock('exclusive')).toBe('EIO');
});

test('each of two readers on one mount is told that their lease was taken', async () => {
  const { bucket, mounts } = await hosts(1);
  const [here] = mounts;
  await here.lock('shared');
  await here.fs.lock(here.handle, lockOf('shared', 'other'), { wait: false });
  for (const lease of await keysOf(bucket, LEASES)) await putOutside(bucket, lease, '');
  const later = performance.now() + 3_600_000;
  const clock = vi.spyOn(performance, 'now').mockReturnValue(later);
  onTestFinished(() => clock.mockRestore());
  expect(await here.unlock()).toBe('EIO');
  expect(await errnoFrom(here.fs.unlock(here.handle, lockOf('shared', 'other')))).toBe('EIO');
});

test('a listing of the directory after a lock shows what the last holder left there', async () => {
  const { mounts } = await hosts(2, { writeBack: true });
  const [here, there] = mounts;
  expect(await here.list('d')).toEqual(['f']);
  await there.lock('exclusive');
  await there.writeFile('d/new', 'x');
  await there.unlock();
  await here.lock('shared');
  expect(await here.list('d')).toEqual(['f', 'new']);
});
