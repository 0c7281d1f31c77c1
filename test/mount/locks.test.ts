// Locks on one mount with the default options, where the daemon keeps them in place of the kernel.
import fs from 'node:fs/promises';
import { beforeAll, describe, expect, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { run } from '../support/cli.js';
import { mount } from '../support/mount.js';
import { python } from './python.js';

describe.runIf(await available('minio'))('locks on one mount', () => {
  let bucket, mounted;
  beforeAll(async () => {
    bucket = await createBucket('minio');
    mounted = await mount(bucket, { args: ['--metadata-ttl', '0'] });
  });

  async function twoProcesses(name, flags = 'os.O_RDWR') {
    await bucket.client.put(name, 'one');
    const open = `path = '${mounted.path(name)}'; fd = os.open(path, ${flags})`;
    const both = [python(), python()];
    await Promise.all(both.map((each) => each(open)));
    return [...both, open];
  }

  test.each(['flock', 'lockf'])('%s stays exclusive when the object is replaced outside', async (call) => {
    const [first, second, open] = await twoProcesses(call);
    expect(await first(`${call}(fd, LOCK_EX)`)).toBeNull();
    await bucket.client.put(call, 'replaced');
    expect(await second(`${open}; result = os.read(fd, 20)`)).toBe('replaced');
    expect(await second(`${call}(fd, LOCK_EX | LOCK_NB)`)).toBe('EAGAIN');
    const waiting = second(`${call}(fd, LOCK_EX)`);
    await first('os.close(fd)');
    expect(await waiting).toBeNull();
    expect(await bucket.client.keys('.bucketmount.d/')).toEqual([]);
  });

  test('a lock follows a rename, and a new file of the name has its own', async () => {
    const [first, second] = await twoProcesses('moving');
    await first('flock(fd, LOCK_EX); os.rename(path, path + "2")');
    expect(await second('flock(os.open(path + "2", os.O_RDONLY), LOCK_SH | LOCK_NB)')).toBe('EAGAIN');
    expect(await second('flock(os.open(path, os.O_CREAT), LOCK_EX | LOCK_NB)')).toBeNull();
    expect(await second('os.unlink(path + "2"); flock(os.open(path + "2", os.O_CREAT), LOCK_EX | LOCK_NB)')).toBeNull();
  });

  test('record locks have ranges, and end when their process closes any descriptor', async () => {
    const [first, second] = await twoProcesses('ranges');
    const pid = await first('lockf(fd, LOCK_EX, 10, 0); lockf(fd, LOCK_SH, 2, 4); result = os.getpid()');
    expect(await second('result = probe(fd, F_RDLCK, 4, 3)')).toEqual([1, 6, 4, pid]);
    expect(await second('lockf(fd, LOCK_SH | LOCK_NB, 2, 4); flock(fd, LOCK_EX | LOCK_NB)')).toBeNull();
    expect(await first('lockf(fd, LOCK_EX, 1, 2 ** 63 - 2)')).toBeNull();
    expect(await second('lockf(fd, LOCK_EX | LOCK_NB, 1, 2 ** 63 - 3)')).toBeNull();
    await first('os.close(os.open(path, os.O_RDONLY))');
    expect(await second('lockf(fd, LOCK_EX | LOCK_NB)')).toBeNull();
  });

  test.each([
    ['a read lock through a read-only descriptor', 'ro = os.open(path, os.O_RDONLY); lockf(ro, LOCK_SH)', 'ro'],
    ['the lock of an open file', "fcntl(fd, 37, struct.pack('hhqqi', F_WRLCK, 0, 0, 0, 0))", 'fd'],
  ])('%s ends with its descriptor', async (_, take, descriptor) => {
    const [first, second] = await twoProcesses(`closed-${descriptor}`);
    await first(take);
    expect(await second('lockf(fd, LOCK_EX | LOCK_NB)')).toBe('EAGAIN');
    await first(`os.close(${descriptor})`);
    expect(await second('lockf(fd, LOCK_EX)')).toBeNull();
  });

  test('of two processes that would wait for each other, one gets EDEADLK', async () => {
    const both = (await twoProcesses('deadlock')).slice(0, 2);
    for (const [index, each] of both.entries()) await each(`lockf(fd, LOCK_EX, 1, ${index})`);
    const cross = (index) => `try: lockf(fd, LOCK_EX, 1, ${1 - index})\nfinally: os.close(fd)`;
    const outcomes = await Promise.all(both.map((each, index) => each(cross(index))));
    expect(new Set(outcomes)).toEqual(new Set([null, 'EDEADLK']));
  });

  test('a handled signal ends a wait, which then takes no lock', async () => {
    const [first, second] = await twoProcesses('timer');
    await first('flock(fd, LOCK_EX)');
    expect((await run('flock', ['--wait', '0.1', mounted.path('timer'), 'true'])).code).toBe(1);
    const alarm = 'signal.signal(signal.SIGALRM, signal.default_int_handler); signal.setitimer(0, 0.1)';
    expect(await second(`${alarm}; flock(fd, LOCK_EX)`)).toBe('interrupted');
    expect(await first('flock(fd, LOCK_UN); flock(fd, LOCK_EX | LOCK_NB)')).toBeNull();
  });

  test('link is refused, and the log names the option', async () => {
    await bucket.client.put('source', 'one');
    await expect(fs.link(mounted.path('source'), mounted.path('link'))).rejects.toMatchObject({ code: 'EPERM' });
    await expect.poll(() => mounted.log()).toContain('--hard-links copy');
  });
});
