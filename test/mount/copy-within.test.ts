// `cp` within a mount is a copy in the bucket.
import fs from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { MiB } from '../../src/support/units.js';
import { available } from '../support/buckets.js';
import { bytesFetched, bytesUploaded, createProxiedBucket } from '../support/fault-proxy.js';
import { Pattern } from '../support/model-s3/content.js';
import { mount } from '../support/mount.js';

const BYTES = new Pattern('large', 9 * MiB).bytes();

/** As `cp` of coreutils 9 does, whatever version is installed. */
const copyRange = (from, to) =>
  `python3 -c "
import os
source, target = os.open('${from}', os.O_RDONLY), os.open('${to}', os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
while os.copy_file_range(source, target, 1 << 40): pass
os.write(target, b'!'); os.close(target)"`;

describe.skipIf(!(await available('ceph')))('copy_file_range', () => {
  async function setUp(args) {
    const bucket = await createProxiedBucket('ceph');
    await bucket.client.put('source', BYTES, { metadata: { owner: 'theirs' } });
    await bucket.client.put('old', 'old', { metadata: { note: 'kept' } });
    const mounted = await mount(bucket, { args, fuse: 'kernel' });
    const holdsCopy = async (key) => (await bucket.client.get(key)).equals(Buffer.concat([BYTES, Buffer.from('!')]));
    return { bucket, mounted, holdsCopy };
  }

  test.each([[[]], [['--write-back']]])('moves no bytes but those of a later write, with %j', async (args) => {
    const { bucket, mounted, holdsCopy } = await setUp(args);
    await mounted.sh(`${copyRange('source', 'new')}; ${copyRange('source', 'old')}`);
    await mounted.sync();
    const requests = bucket.proxy.takeRequests();
    expect(bytesFetched(requests) + bytesUploaded(requests)).toBeLessThan(5 * MiB);
    expect([await holdsCopy('new'), await holdsCopy('old')]).toEqual([true, true]);
    expect((await bucket.client.head('new')).metadata.owner).toBeUndefined();
    expect((await bucket.client.head('old')).metadata).toMatchObject({ note: 'kept' });
    expect((await bucket.client.get('source')).equals(BYTES)).toBe(true);
    expect((await fs.stat(mounted.path('new'))).size).toBe(BYTES.length + 1);
    await bucket.proxy.close();
  });

  test('reads and writes the bytes where the store refuses the copy', async () => {
    const { bucket, mounted, holdsCopy } = await setUp([]);
    const refusal = bucket.proxy.inject('deny', { kind: 'COPY', times: 1 });
    await mounted.sh(copyRange('source', 'new'));
    expect([refusal.hits, await holdsCopy('new')]).toEqual([1, true]);
    await bucket.proxy.close();
  });
});
