// Uploads whose replies go astray, and downloads whose bytes do.
import fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { Transfers, wholeOf } from '../../src/objects/transfers.js';
import { checksumOf } from '../../src/store/checksum.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { NO_LOG } from '../../src/support/log.js';
import { MiB } from '../../src/support/units.js';
import { payloadOfDownload } from '../../src/transfer/verified-download.js';
import { bytesAt, keysIn, putOutside } from '../vfs/client.js';

const OPTIONS = { details: { headers: {}, metadata: {} } };
const LARGE = Buffer.alloc(9 * MiB, 'large');
const transfers = new Transfers(256 * MiB, NO_LOG);

describe.each(['uploadBytes', 'uploadStream'])('%s, when a retried completion meets NoSuchUpload', (method) => {
  const upload = (driver) => transfers[method](driver, 'a', method === 'uploadBytes' ? LARGE : [LARGE], OPTIONS, {});
  const losing = (bucket, first) => ({
    ...forwardTo(bucket),
    async completeUpload(...request) {
      await first(request);
      throw new StoreError('no-upload', 'NoSuchUpload', { inDoubt: true });
    },
  });

  test('succeeds if the first try landed', async () => {
    const bucket = createMemoryDriver();
    const written = await upload(losing(bucket, (request) => bucket.completeUpload(...request)));
    expect(written.version).toBe((await bucket.head('a')).version);
  });

  test('fails if the key has other bytes of that size', async () => {
    const bucket = createMemoryDriver();
    await putOutside(bucket, 'a', Buffer.alloc(LARGE.length));
    await expect(upload(losing(bucket, () => undefined))).rejects.toThrow('NoSuchUpload');
  });
});

test('an upload whose parts the store does not accept begins again', async () => {
  const bucket = createMemoryDriver();
  let completions = 0;
  const completeUpload = (...request) =>
    completions++ === 0
      ? Promise.reject(new StoreError('no-upload', 'InvalidPart'))
      : bucket.completeUpload(...request);
  await transfers.uploadBytes({ ...forwardTo(bucket), completeUpload }, 'a', LARGE, OPTIONS, {});
  expect((await bytesAt(bucket, 'a')).equals(LARGE)).toBe(true);
});

const DOWNLOADS = {
  async 'to a file'(driver, object) {
    const directory = await fs.mkdtemp(join(tmpdir(), 'bucketmount-download-'));
    onTestFinished(() => fs.rm(directory, { recursive: true }));
    const file = await fs.open(join(directory, 'file'), 'w');
    await transfers.download(driver, object, file, {}).finally(() => file.close());
    return fs.readFile(join(directory, 'file'));
  },
  'as a stream': (driver, object) => buffer(transfers.stream(driver, object, wholeOf(object), {})),
  async 'to another store'(driver, object) {
    const other = createMemoryDriver();
    const content = { payload: payloadOfDownload(driver, object, {}), hasOurBytes: async () => false };
    await transfers.upload(other, 'b', content, OPTIONS, {}).catch(async (error) => {
      expect(await keysIn(other)).toEqual([]);
      throw error;
    });
    return bytesAt(other, 'b');
  },
};

describe.each(Object.keys(DOWNLOADS))('a download %s', (way) => {
  test.each([
    { from: 'listing', bytes: LARGE },
    { from: 'head', bytes: LARGE },
    { from: 'read', bytes: Buffer.from('small') },
  ])('is checked against the checksum of a $from', async ({ from, bytes }) => {
    const bucket = createMemoryDriver();
    const { key, version, size, modified } = await putOutside(bucket, 'a', bytes);
    const checksum = { algorithm: 'crc32', value: await checksumOf('crc32', [bytes]) };
    const object = { key, version, size, modified, checksum: from === 'listing' ? checksum : undefined };
    const serving = (flip, verifiesUploads) => ({
      ...forwardTo(bucket),
      capabilities: { ...bucket.capabilities, verifiesUploads },
      head: async () => ({ ...(await bucket.head(key)), checksum: from === 'head' ? checksum : undefined }),
      read(_, { offset, length }, sink, call) {
        if (from === 'read') call.onChecksum?.(checksum);
        const chunk = Buffer.from(bytes.subarray(offset, offset + length));
        if (flip && offset === 0) chunk[1] ^= 1;
        return Promise.resolve(sink(chunk));
      },
    });

    expect((await DOWNLOADS[way](serving(false), object)).equals(bytes)).toBe(true);
    await expect(DOWNLOADS[way](serving(true), object)).rejects.toThrow("do not match the store's crc32 checksum");
    expect((await DOWNLOADS[way](serving(true, false), object)).equals(bytes)).toBe(false);
  });
});
