// Downloads that the socket writes straight into the cache's blocks.
import { onTestFinished, expect, test } from 'vitest';
import { BlockCache } from '../../../src/cache/blocks/block-cache.js';
import { BlockSource } from '../../../src/cache/blocks/block-source.js';
import { shareMemory } from '../../../src/cache/memory.js';
import { HttpClient } from '../../../src/drivers/network/client.js';
import { deferred } from '../../../src/support/promises.js';
import { MiB } from '../../../src/support/units.js';
import { Pattern } from '../../support/model-s3/content.js';
import { FaultyServer } from '../../support/model-s3/faults.js';
import { selfSigned } from '../s3/stand-ins.js';

const content = new Pattern('large', 2 * MiB + 12_345);
const object = { key: 'large', version: '1', size: content.size };

/** `through` stands for the wrappers between the client and the cache. */
async function setUp({ secure, headers, body = () => content.slice(), through = (sink) => sink }) {
  const certificate = secure ? selfSigned() : undefined;
  const answer = (_, incoming) => ({ status: 200, headers, body: body(incoming) });
  const server = await new FaultyServer(answer, 1, certificate).listen();
  const client = new HttpClient(certificate && [String(certificate.cert)]);
  onTestFinished(() => (client.close(), server.close()));
  const request = { origin: server.endpoint, method: 'GET', target: '/b/large', headers: { host: 'h' } };
  const chunks = [];
  const read = (_object, _range, sink, call) =>
    client.request({ ...request, call, receive: () => (chunk) => (chunks.push(chunk), through(sink)(chunk)) });
  const cache = new BlockCache(new BlockSource({ read }, undefined), shareMemory(64 * MiB));
  return { client, request, cache, chunks };
}

const sized = { 'content-length': content.size };

test.each([
  ['a plain reply', { headers: sized }],
  ['TLS', { secure: true, headers: sized }],
  ['a chunked reply', { headers: {} }],
])('%s is received in place', async (_, options) => {
  const { cache, chunks } = await setUp(options);
  const loan = await cache.read(object, 0, content.size);
  expect(await content.equals(loan.chunks)).toBe(true);
  const blocks = new Set(loan.chunks.map(({ buffer }) => buffer));
  expect(chunks.some(({ buffer }) => blocks.has(buffer))).toBe(true);
});

test('a wrapper that changes the bytes gets them apart from the blocks', async () => {
  const inverted = (bytes) => Uint8Array.from(bytes).map((byte) => ~byte);
  const { cache, chunks } = await setUp({ headers: sized, through: (sink) => (chunk) => sink(inverted(chunk)) });
  const loan = await cache.read(object, 0, content.size);
  expect(await content.equals(loan.chunks.map(inverted))).toBe(true);
  expect(new Set(chunks.map(({ buffer }) => buffer)).size).toBe(1);
});

test('bytes that do not fill a block count as progress', async () => {
  let arrival;
  async function* body() {
    for (const [start, end] of [
      [0, 10],
      [10, 20],
      [20, 30],
      [30, content.size],
    ]) {
      arrival = deferred();
      yield content.bytes(start, end);
      await arrival.promise;
    }
  }
  const through = (sink) => (chunk) => (sink(chunk), arrival.resolve());
  const { cache } = await setUp({ secure: true, headers: sized, body, through });
  expect(await content.equals((await cache.read(object, 0, content.size)).chunks)).toBe(true);
});

test('a second TLS connection resumes the session of the first', async () => {
  const resumed = [];
  const body = ({ socket }) => (resumed.push(socket.isSessionReused()), []);
  const { client, request } = await setUp({ secure: true, headers: { connection: 'close' }, body });
  await client.request(request);
  await client.request(request);
  expect(resumed).toEqual([false, true]);
});
