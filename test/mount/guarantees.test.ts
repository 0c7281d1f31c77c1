// What `status` says that a mount's buckets guarantee.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { cli, mount, scratchDirectory } from '../support/mount.js';

const statusOf = async ({ directory }, ...flags) => (await cli(['status', directory, ...flags])).stdout;
const guaranteesOf = async (mounted) =>
  JSON.parse(await statusOf(mounted, '--json')).members.map(({ guarantees }) => guarantees);

test.runIf(await available('minio'))('they follow what the driver has seen of its store', async () => {
  const mounted = await mount(await createBucket('minio'));
  expect(await guaranteesOf(mounted)).toMatchObject([{ conditions: { create: 'checked' }, uploadChecksums: true }]);
  await mounted.sh('for name in $(seq 10); do echo x > $name; done');
  expect(await guaranteesOf(mounted)).toMatchObject([{ conditions: { create: 'enforced', delete: 'checked' } }]);
  expect(await statusOf(mounted)).toMatch(
    /Guarantees +conditions that the store enforces: put.*\n +conditions that we check first: .*delete\n +uploads carry a checksum/,
  );
});

test.runIf(await available('minio'))('each member of a composite has its own', async () => {
  const { url, options } = await createBucket('minio');
  const config = join(scratchDirectory(), 'config.toml');
  const stores = {
    near: 'url = "mem://"',
    far: `url = "${url}"\nendpoint = "${options.endpoint}"\nchecksums = "off"`,
    both: 'type = "tiered"\nhot = "near"\ncold = "far"\nhot-for = "1d"',
  };
  const tables = Object.entries(stores).map(([name, keys]) => `[stores.${name}]\n${keys}\n`);
  fs.writeFileSync(config, tables.join(''));
  const mounted = await mount({ url: 'both', args: ['--config', config] });
  expect(await guaranteesOf(mounted)).toMatchObject([
    { conditions: { delete: 'enforced' } },
    { conditions: { delete: 'checked' }, uploadChecksums: false },
  ]);
  expect(await statusOf(mounted)).toMatch(
    /near: conditions that the store enforces: put, [^]*far: uploads carry no checksum/,
  );
});
