// kill -9 at each step of a move and of a mirror's write, on local directories. With LAYER_TESTS=all the members are
// Ceph RGW and Azurite, the file has several parts, and every request is a step.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MiB } from '../../src/support/units.js';
import { createBucket } from '../support/buckets.js';
import { run } from '../support/cli.js';
import { contents, expectSameBytes, listAll, noise, open } from '../store/helpers.js';
import { mirrorOf, newDirectory, tiersOf } from './stores.js';

const ALL = process.env.LAYER_TESTS === 'all';
const TIME_LIMIT = ALL ? 600_000 : undefined;
const KEY = 'd/file';

async function newMembers() {
  const buckets = await Promise.all((ALL ? ['ceph', 'azurite'] : ['local', 'local']).map(createBucket));
  const stores = await Promise.all(buckets.map(({ url, options }) => open(url, options)));
  onTestFinished(() => Promise.all([...stores.map((store) => store.close()), ...buckets.map(({ empty }) => empty())]));
  return { buckets, drivers: stores.map(({ driver }) => driver) };
}

async function runVictim(buckets, orders) {
  const members = buckets.map(({ url, options }) => ({ url, options }));
  const args = [join(import.meta.dirname, 'victim.js'), JSON.stringify({ ...orders, members, everyCall: ALL })];
  const { code, stdout, stderr } = await run(process.execPath, args);
  expect([0, 'SIGKILL'], stderr).toContain(code);
  return { killed: code !== 0, stdout };
}

test.for(['cold', 'hot'])(
  'a move to %s shows the file once, and can be run again',
  { timeout: TIME_LIMIT },
  async (to) => {
    const bytes = noise(ALL ? 9 * MiB : 1000);
    const states = new Set();
    for (let step = 0, killed = true; killed; step++) {
      const { buckets, drivers } = await newMembers();
      const [source, target] = to === 'cold' ? buckets : buckets.toReversed();
      await source.client.put(KEY, bytes);
      ({ killed } = await runVictim(buckets, { type: 'tiered', action: to, step }));
      states.add(
        String(await Promise.all([source, target].map(async ({ client }) => Boolean(await client.head(KEY))))),
      );

      const { driver, move } = tiersOf(...drivers);
      const { keys } = await listAll(driver, { prefix: '', recursive: true });
      expect(keys.filter((key) => !key.endsWith('/') && key !== '')).toEqual([KEY]);
      expectSameBytes(await contents(driver, KEY), bytes);
      await move(KEY, to);
      expectSameBytes(await target.client.get(KEY), bytes);
      await driver.delete([{ key: KEY }]);
      for (const { client } of buckets) expect(await client.head(KEY)).toBeUndefined();
    }
    expect([...states]).toEqual(expect.arrayContaining(['true,true', 'false,true']));
  },
);

test.for(['put', 'delete'])(
  "the backup gets a mirror's %s from the next process",
  { timeout: TIME_LIMIT },
  async (action) => {
    const wanted = action === 'put' ? 'newer' : undefined;
    let stepsBehind = 0;
    for (let step = 0, killed = true, stdout; killed; step++) {
      const { buckets, drivers } = await newMembers();
      const directory = newDirectory();
      const held = () => Promise.all(buckets.map(async ({ client }) => (await client.get(KEY))?.toString()));
      for (const { client } of buckets) await client.put(KEY, 'older');
      ({ killed, stdout } = await runVictim(buckets, { type: 'mirror', action, step, directory }));
      const [onPrimary, onBackup] = await held();
      expect(stdout.includes('acknowledged') ? [wanted] : [wanted, 'older']).toContain(onPrimary);
      if (onPrimary !== onBackup) stepsBehind++;

      const mirror = mirrorOf(...drivers, { directory });
      await mirror.settle();
      expect([await held(), mirror.backlog().changes]).toEqual([[onPrimary, onPrimary], 0]);
    }
    expect(stepsBehind).toBeGreaterThanOrEqual(2);
  },
);
