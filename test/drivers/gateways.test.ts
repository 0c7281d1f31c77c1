// A gateway that answers in the store's place proves nothing: not a write, not a refusal, and not that a key is absent.
import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { mayHaveApplied } from '../../src/store/outcome.js';
import { available, createBucket } from '../support/buckets.js';
import { failure, kindOf, NO_DETAILS, open, put, readRange } from '../store/helpers.js';
import { connectTo, standIn } from './http-stand-in.js';
import { amazonDriver, entry, listing, listen, refusal, scriptedServer } from './s3/stand-ins.js';
import { createServer } from 'node:http';

const WRITE = { details: NO_DETAILS };
const page = (status, headers = {}) => ({
  status,
  headers: { 'content-type': 'text/html', ...headers },
  body: '<html><body>Back soon</body></html>',
});
const REPLIES = {
  'a page with 200': page(200),
  'a static page with 200 and an ETag': page(200, { etag: '"5f3e1c2a-23"', 'content-length': 35 }),
  'an empty 200': { status: 200, headers: { 'content-length': 0 } },
  "another server's JSON": { status: 200, headers: { 'content-type': 'application/json' }, body: '{"status":"ok"}' },
  '404 page not found': { status: 404, headers: { 'content-type': 'text/plain' }, body: '404 page not found\n' },
  'an empty 404': { status: 404 },
  'a page with 400': page(400),
  'a page with 403': page(403),
  'a page with 405': page(405),
};

for (const server of ['moto', 'fake-gcs', 'azurite']) {
  describe.skipIf(!(await available(server)))(`in front of ${server}`, () => {
    async function setUp() {
      const bucket = await createBucket(server);
      const front = await standIn({ upstream: bucket.options.endpoint });
      return { front, driver: await connectTo(bucket.url, { ...bucket.options, endpoint: front.endpoint }) };
    }

    test.for(Object.keys(REPLIES))('%s leaves every outcome unknown', async (name) => {
      const { driver, front } = await setUp();
      const [a, b] = [await put(driver, 'a', 'x'), await put(driver, 'b', 'y')];
      const upload = await driver.beginUpload('c', WRITE);
      const part = await driver.putPart(upload, 1, [Buffer.from('z')]);
      const remove = async (...objects) => {
        const failures = await driver.delete(objects);
        if (failures.size === objects.length) throw failures.get('a');
      };
      const calls = {
        head: () => driver.head('a'),
        list: () => driver.list({ prefix: '' }),
        read: () => readRange(driver, a),
        put: () => put(driver, 'a', '', { expect: a.version }),
        putPart: () => driver.putPart(upload, 2, [Buffer.from('z')]),
        copy: () => driver.copy(a, 'd', {}),
        copyDetails: () => driver.copy(a, 'a', WRITE),
        copyPart: () => driver.copyPart(upload, 2, a, { offset: 0, length: 1 }),
        complete: () => driver.completeUpload(upload, [part], WRITE),
        delete: () => remove(a),
        batchDelete: () => remove(a, b),
      };
      front.handle = () => REPLIES[name];
      const kinds = {};
      for (const [call, make] of Object.entries(calls)) {
        kinds[call] = await make().then(
          () => 'succeeded',
          (error) => error.kind ?? error,
        );
      }
      expect(kinds).toEqual(Object.fromEntries(Object.keys(calls).map((call) => [call, 'unavailable'])));
    });

    test("the store's own 404 means absent, in one request", async () => {
      const { driver, front } = await setUp();
      front.requests.length = 0;
      expect([await kindOf(driver.head('a')), front.requests.length]).toEqual(['not-found', 1]);
    });
  });
}

describe('S3', () => {
  test('a bare 404 to a HEAD means absent once a listing agrees', async () => {
    const { endpoint } = await scriptedServer(({ method }) => (method === 'HEAD' ? { status: 404 } : listing()));
    expect(await kindOf(amazonDriver(endpoint).head('a'))).toBe('not-found');
  });

  test('a HEAD that met an expired token is sent again, though the listing finds nothing wrong', async () => {
    const replies = [refusal(400, 'ExpiredToken'), listing(entry('a')), undefined];
    const { endpoint } = await scriptedServer((_, count) => replies[count - 1]);
    expect(await amazonDriver(endpoint).head('a')).toMatchObject({ version: 'v1' });
  });

  test('a page that the store itself holds is an object like any other', async () => {
    const { endpoint } = await scriptedServer(({ method }) => (method === 'HEAD' ? page(200) : listing(entry('a'))));
    expect(await amazonDriver(endpoint).head('a')).toMatchObject({ version: 'v1' });
  });

  test('a write that is refused after a kept connection broke under it is in doubt', async () => {
    let count = 0;
    const server = createServer((request, response) => {
      if (++count === 1) response.writeHead(200, { etag: '"v1"' }).end();
      else if (count === 2) request.socket.destroy();
      else response.writeHead(412).end();
    });
    const driver = amazonDriver(`http://127.0.0.1:${(await listen(server)).port}`);
    await put(driver, 'a');
    const error = await failure(put(driver, 'b', '', { expect: null }));
    expect([error.kind, mayHaveApplied(error)]).toEqual(['precondition', true]);
  });
});

test('a local directory that has gone does not say that its keys are absent', async () => {
  const { url, root } = await createBucket('local');
  const { driver } = await open(url);
  const object = await put(driver, 'a', 'x');
  rmSync(root, { recursive: true });
  expect(await kindOf(driver.head('a'))).toBe('no-bucket');
  expect((await driver.delete([object])).get('a').kind).toBe('no-bucket');
});
