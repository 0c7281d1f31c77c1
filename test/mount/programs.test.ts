// Unmodified programs work on one mount. The bucket, and a second mount with an empty cache, then have what they made.
// LAYER_TESTS=all runs every program on each layered store, and SERVER_TESTS=all on more servers.
import fs from 'node:fs/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { IS_ROOT } from '../fuse/shared-mount.js';
import { available, createBucket } from '../support/buckets.js';
import { createLayered, LAYER_TYPES } from '../support/layered.js';
import { cli, mount, scratchDirectory } from '../support/mount.js';
import { digest, filesIn, objectsIn } from './outside.js';
import { PROGRAMS } from './programs/scripts.js';

const ALL = Object.keys(PROGRAMS).filter((name) => IS_ROOT || !PROGRAMS[name].user);
const ESSENTIAL = ['git', 'SQLite with a rollback journal', 'SQLite with WAL', 'rsync -a'];
const ON_LAYERS = process.env.LAYER_TESTS === 'all' ? ALL : ['SQLite with WAL', 'vim'];

const FURTHER = [
  { server: 'ceph', args: [], names: ALL },
  { server: 'minio-tls', args: [], names: ALL },
  { server: 'minio-tls', versioned: true, args: ['--write-back'], names: ALL },
  { server: 'minio-2024', args: [], names: ESSENTIAL },
  // Not rsync: SeaweedFS drops a marker's metadata, and with it a directory's mode and times.
  { server: 'seaweedfs', args: [], names: ESSENTIAL.filter((name) => name !== 'rsync -a') },
];

const SET_UPS = [
  { server: 'minio-tls', versioned: true, args: [], names: ALL },
  { server: 'ceph', args: ['--write-back'], names: ALL },
  // Not rsync, tar or cp: fuse-native cannot set times (see native-notes/bindings.md).
  { server: 'ceph', args: ['--fuse=native'], names: ['git', 'SQLite with WAL', 'vim', 'cc'] },
  { server: 'fake-gcs', args: [], names: ESSENTIAL },
  { server: 'azurite', args: [], names: ESSENTIAL },
  ...LAYER_TYPES.map((layer) => ({ server: 'azurite', layer, args: [], names: ON_LAYERS })),
  ...(process.env.SERVER_TESTS === 'all' ? FURTHER : []),
];

/** Leaves every file on the cold store. */
async function sweep({ args, buckets }) {
  expect(await cli(['tier', 'sweep', 'media', ...args], { timeout: 115_000 })).toMatchObject({ code: 0, stderr: '' });
  expect((await buckets.hot.client.keys()).filter((key) => !key.endsWith('/'))).toEqual([]);
}

for (const { server, versioned, layer, args, names } of SET_UPS) {
  const canRun = (await available(server)) && (!layer || (await available('ceph')));
  describe.skipIf(!canRun)([layer ?? server, ...(versioned ? ['versioned'] : []), ...args].join(' '), () => {
    const homes = {};
    let bucket, first, second;

    const mountCold = () => mount(bucket, { args: IS_ROOT ? [...args, '--allow-other'] : args });

    function runIn(mounted, name, script) {
      const env = { HOME: homes[name], XDG_CONFIG_HOME: undefined };
      return mounted.sh(`cd '${name}'\n${script}`, { user: PROGRAMS[name].user, env });
    }

    beforeAll(async () => {
      bucket = await (layer ? createLayered(layer) : createBucket(server, { versioned }));
      first = await mountCold();
    });
    afterAll(() => bucket?.empty());

    test.each(names)('%s runs, and leaves one object for each file', async (name) => {
      const { run, user } = PROGRAMS[name];
      homes[name] = scratchDirectory('home');
      await fs.mkdir(first.path(name));
      if (user) await first.sh(`chown ${user}: '${name}' '${homes[name]}'`);
      await runIn(first, name, run);
      await first.sync();
      const files = await filesIn(first.path(name), digest);
      for (const copy of bucket.copies ?? [bucket]) expect(await objectsIn(copy, `${name}/`, digest)).toEqual(files);
    });

    describe('from a cold mount', () => {
      beforeAll(async () => {
        await first.unmount();
        if (layer === 'tiered') await sweep(bucket);
        second = await mountCold();
      });
      afterAll(() => second?.unmount());

      test.each(names)('%s finds its work', async (name) => {
        expect(await runIn(second, name, PROGRAMS[name].check)).toBe(PROGRAMS[name].prints);
      });
    });
  });
}
