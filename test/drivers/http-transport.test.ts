// What gs://, az:// and http:// must all do on the wire.
import { afterEach, describe, expect, test, vi } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { contents, expectSameBytes, failure, kindOf, noise, open, readRange } from '../store/helpers.js';
import { connectTo, never, standIn, tunnelProxy } from './http-stand-in.js';

const BYTES = noise(300_000);
afterEach(() => vi.unstubAllEnvs());

for (const server of ['fake-gcs', 'azurite', 'nginx']) {
  describe.skipIf(!(await available(server)))(`the wire to ${server}`, () => {
    async function source({ tls = false } = {}) {
      const { url, options, client } = await createBucket(server);
      await client.put('a', BYTES);
      const front = await standIn({ upstream: options.endpoint ?? url, tls });
      if (server === 'nginx') return { front, url: `${front.endpoint}/`, options };
      return { front, url, options: { ...options, endpoint: front.endpoint } };
    }

    async function setUp() {
      const { front, url, options } = await source();
      const driver = await connectTo(url, options);
      const object = await driver.head('a');
      front.requests.length = 0;
      return { front, driver, object };
    }

    test.for([
      [500, 'unavailable'],
      [503, 'unavailable'],
      [429, 'throttled'],
      [403, 'denied'],
      [401, 'unauthenticated'],
    ])('status %i is %s, after one attempt and with no byte of its body', async ([status, kind]) => {
      const { front, driver, object } = await setUp();
      front.handle = () => ({ status, body: '<Error>no</Error>' });
      const sink = vi.fn();
      expect(await kindOf(driver.read(object, { offset: 0, length: 5 }, sink))).toBe(kind);
      expect(await kindOf(driver.list({ prefix: '' }))).toBe(kind);
      expect([front.requests.length, sink.mock.calls]).toEqual([2, []]);
    });

    test('a reply for another range or version gives no bytes', async () => {
      const { front, driver, object } = await setUp();
      const sink = vi.fn();
      for (const [headers, kind] of [
        [{ 'content-range': 'bytes 20-29/300000' }, 'unavailable'],
        [{ etag: '"other"', 'x-goog-generation': '1' }, 'precondition'],
      ]) {
        front.handle = (_, pass) => pass().then((reply) => ({ ...reply, headers: { ...reply.headers, ...headers } }));
        expect(await kindOf(driver.read(object, { offset: 10, length: 10 }, sink))).toBe(kind);
      }
      expect(sink).not.toHaveBeenCalled();
    });

    test('a reply that is cut short may be retried, and spares the reads beside it', async () => {
      const { front, driver, object } = await setUp();
      let release;
      const failed = new Promise((resolve) => (release = resolve));
      front.handle = async ({ headers }, pass) =>
        (headers.range ?? headers['x-ms-range']).startsWith('bytes=0-')
          ? { ...(await pass()), cutAt: 1000 }
          : failed.then(() => pass());
      const neighbour = readRange(driver, object, 1);
      expect(await failure(readRange(driver, object))).toMatchObject({ kind: 'unavailable', retryable: true });
      release();
      expectSameBytes(await neighbour, BYTES.subarray(1));
      expect(front.requests).toHaveLength(2);
    });

    test('a call can be cancelled while it waits for a reply, and in the middle of one', async () => {
      const { front, driver, object } = await setUp();
      const [waiting, reading] = [new AbortController(), new AbortController()];
      front.handle = () => (waiting.abort(), never());
      expect(await kindOf(driver.head('a', { signal: waiting.signal }))).toBe('aborted');
      front.handle = async (_, pass) => ({ ...(await pass()), stallAt: 10 });
      const read = driver.read(object, { offset: 0, length: 100 }, () => reading.abort(), { signal: reading.signal });
      expect(await kindOf(read)).toBe('aborted');
    });

    test('reads share a connection', async () => {
      const { front, driver, object } = await setUp();
      const before = front.connections;
      for (let i = 0; i < 10; i++) await readRange(driver, object, i, 100_000);
      expect(front.connections - before).toBeLessThanOrEqual(1);
    });

    test('a private authority is trusted only with --ca-bundle, also through HTTPS_PROXY', async () => {
      const { front, url, options } = await source({ tls: true });
      await expect(open(url, options).then((store) => store.check())).rejects.toThrow(/certificate.*--ca-bundle/);
      const proxy = await tunnelProxy();
      for (const proxyUrl of ['', proxy.url]) {
        vi.stubEnv('HTTPS_PROXY', proxyUrl);
        expectSameBytes(await contents(await connectTo(url, { ...options, caBundle: front.caBundle }), 'a'), BYTES);
        expect(new Set(proxy.tunnels)).toEqual(new Set(proxyUrl ? [new URL(front.endpoint).host] : []));
      }
    });

    test('an option of another provider is refused by name', async () => {
      const { url, options } = await createBucket(server);
      await expect(open(url, { ...options, profile: 'p' })).rejects.toThrow(/^--profile does not apply to \w+:\/\//);
    });

    test('a bucket that does not exist is named', async () => {
      const { url, options } = await createBucket(server);
      expect(await kindOf((await connectTo(url.replace('test-', 'none-'), options)).list({ prefix: '' }))).toBe(
        'no-bucket',
      );
    });
  });
}
