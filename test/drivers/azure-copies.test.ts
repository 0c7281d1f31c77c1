// A Copy Blob that stays pending, and the stub that it shows meanwhile.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { presenceOf } from '../../src/store/outcome.js';
import { available } from '../support/buckets.js';
import { pendingCopies } from '../support/pending-copies.js';
import { refusal, setUp } from './azure-set-up.js';
import { failure, kindOf, put } from '../store/helpers.js';
import { connectTo, firstTime } from './http-stand-in.js';

describe.skipIf(!(await available('azurite')))('a pending copy over another blob', () => {
  async function begin(interruption = 'a poll that gets 503') {
    const store = await setUp();
    const { driver, front } = store;
    const [source, old] = [await put(driver, 'a', 'precious'), await put(driver, 'b', 'old')];
    const options = { expect: old.version, details: { headers: {}, metadata: { bucketmount: 'token', n: '1' } } };
    const [copies, stall] = [pendingCopies(), new AbortController()];
    const isPoll = ({ method, pathname }) => method === 'HEAD' && pathname.endsWith('/b');
    const fault = {
      'a poll that gets 503': firstTime(isPoll, () => refusal(503, 'ServerBusy')),
      'a cut for want of progress': firstTime(isPoll, () => stall.abort()),
      'a lost reply': firstTime(
        ({ method }) => method === 'PUT',
        (request, pass) => copies.handle(request, pass).then(() => ({ status: 504 })),
      ),
    }[interruption];
    front.handle = (request, pass) => fault(request, pass) ?? copies.handle(request, pass);
    await kindOf(driver.copy(source, 'b', options, { signal: stall.signal }));
    const another = await connectTo(store.url, store.options);
    return { ...store, copies, another, retry: (call) => driver.copy(source, 'b', options, call) };
  }

  test.for(['a poll that gets 503', 'a cut for want of progress', 'a lost reply'])(
    'is taken up after %s, and not begun again',
    async (interruption) => {
      const { copies, retry, client } = await begin(interruption);
      const [before, copy] = [copies.polls, retry()];
      await expect.poll(() => copies.polls).toBeGreaterThan(before + 1);
      copies.end('success');
      expect(await copy).toMatchObject({ size: 8, details: { metadata: { bucketmount: 'token' } } });
      expect([copies.begun, String(await client.get('b'))]).toEqual([1, 'precious']);
    },
  );

  test('that waits in the queue counts as progress, so that no timeout cuts it', async () => {
    const { copies, retry } = await begin();
    let progress = 0;
    const copy = retry({ onProgress: () => progress++ });
    await expect.poll(() => copies.polls).toBeGreaterThan(2);
    const before = progress;
    await expect.poll(() => progress).toBeGreaterThan(before);
    copies.end('success');
    expect((await copy).size).toBe(8);
  });

  test('that does not advance for half an hour is given up, with that reason', async () => {
    const { copies, retry, client } = await begin();
    const copy = failure(retry());
    await expect.poll(() => copies.polls).toBeGreaterThan(2);
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 31 * 60_000);
    onTestFinished(() => clock.mockRestore());
    expect(await copy).toMatchObject({ kind: 'timeout', message: expect.stringContaining('has not advanced') });
    expect(String(await client.get('a'))).toBe('precious');
  });

  test.for(['pending', 'failed', 'aborted'])('shows no token and no content id while it is %s', async (status) => {
    const { copies, another } = await begin();
    copies.end(status);
    for (const stub of [await another.head('b'), ...(await another.list({ prefix: 'b' })).objects]) {
      expect([stub.size, stub.contentId, stub.details.metadata]).toEqual([0, undefined, { n: '1' }]);
    }
  });

  test('is neither present nor absent, and a later process removes the stub if it fails', async () => {
    const { copies, another, client } = await begin();
    expect((await presenceOf(another, 'b')).kind).toBe('unknown');
    copies.end('failed');
    expect([(await presenceOf(another, 'b')).kind, await client.keys()]).toEqual(['absent', ['a']]);
  });

  test("that fails is begun again, and its stub is not taken for another writer's blob", async () => {
    const { copies, retry, client } = await begin();
    copies.end('failed');
    expect([await kindOf(retry()), await client.keys()]).toEqual(['unavailable', ['a']]);
    const copy = retry();
    await expect.poll(() => copies.begun).toBe(2);
    copies.end('success');
    expect([(await copy).size, String(await client.get('b'))]).toEqual([8, 'precious']);
  });
});
