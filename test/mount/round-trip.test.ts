// A large file and a real source tree go into Ceph RGW, and come back through a mount that has never seen them.
// With FULL_ROUND_TRIP=1 they are 1 GiB and all of src/.
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { runOrThrow } from '../support/cli.js';
import { FRONT_ENDS, mount, scratchDirectory } from '../support/mount.js';
import { digest, filesIn, objectsIn } from './outside.js';
import { seeded } from './seeded.js';

const MiB = 2 ** 20;
const timeout = 240_000;

/** Either way the file is twice the mount's memory, which is 512 MiB by default. */
const { mebibytes, tree, args } =
  process.env.FULL_ROUND_TRIP === '1'
    ? { mebibytes: 1024, tree: 'src', args: [] }
    : { mebibytes: 128, tree: 'src/vfs', args: ['--memory=64MiB'] };

describe.skipIf(!(await available('ceph')))('a round trip', () => {
  let original;

  beforeAll(async () => {
    original = scratchDirectory('original');
    await runOrThrow('cp', ['-r', join(import.meta.dirname, '../..', tree), join(original, 'tree')]);
    const { bytes } = seeded('round trip');
    await pipeline(
      function* () {
        for (let piece = 0; piece < mebibytes; piece++) yield bytes(MiB);
      },
      createWriteStream(join(original, 'large')),
    );
  });

  test.each(FRONT_ENDS)('through --fuse %s changes nothing', { timeout }, async (fuse) => {
    const bucket = await createBucket('ceph');
    onTestFinished(bucket.empty, timeout);
    const first = await mount(bucket, { fuse, args });
    await first.sh(`cp '${original}/large' .; cp -r '${original}/tree' incoming; mv incoming tree`, { timeout });
    await first.unmount();

    expect(await bucket.client.head('large')).toMatchObject({ size: mebibytes * MiB });
    expect(await objectsIn(bucket, 'tree/', digest)).toEqual(await filesIn(join(original, 'tree'), digest));
    const cold = await mount(bucket, { fuse, args });
    expect(await cold.sh(`diff -r '${original}' .`, { timeout })).toBe('');
    await cold.unmount();
  });
});
