// One mount writes. The driver, and a second mount with an empty cache, must then have what it wrote.
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { contents, expectSameBytes, listAll, noise } from '../../src/library/contract/helpers.js';
import { mount, scratchDirectory } from '../support/mount.js';
import { flags, spec, work } from './plan.js';
import { open } from './scratch.js';

/** Two parts. */
const LARGE = noise(9 * 2 ** 20);
const APPENDED = Buffer.concat([LARGE, Buffer.from('more\n')]);
/** Long enough for a slow uplink. */
const PATIENCE = { timeout: 240_000 };

const store = await open(spec);
afterAll(() => store.close());

let mounted;

async function mountCold() {
  mounted = await mount({ url: spec.url, args: flags }, { cacheDir: work.newCacheDirectory() });
}

async function inMount(script) {
  const printed = await mounted.sh(script, PATIENCE);
  await mounted.sync(PATIENCE);
  return printed;
}

async function storedFiles() {
  const { keys } = await listAll(store.driver, { prefix: 'mount/', recursive: true });
  return keys.filter((key) => !key.endsWith('/')).sort();
}

test('a mount stores a small file, and a large one in parts', async () => {
  const large = join(scratchDirectory(), 'large');
  await fs.writeFile(large, LARGE);
  await mountCold();
  await inMount(`mkdir -p mount/old; echo hello > 'mount/old/a b+é'; cp '${large}' mount/large`);
  expect(await storedFiles()).toEqual(['mount/large', 'mount/old/a b+é']);
  expect(String(await contents(store.driver, 'mount/old/a b+é'))).toBe('hello\n');
  expectSameBytes(await contents(store.driver, 'mount/large'), LARGE);
});

test('it appends, changes a mode, and renames a file and a directory', async () => {
  await inMount('cd mount; echo more >> large; chmod 600 old/a*; mv large renamed; mv old new');
  expect(await storedFiles()).toEqual(['mount/new/a b+é', 'mount/renamed']);
});

test('a second mount, with an empty cache, finds all that', async () => {
  await mounted.unmount(PATIENCE);
  await mountCold();
  expect(await inMount('cd mount; ls; stat -c %a new/*; cat new/*')).toBe('new\nrenamed\n600\nhello\n');
  expectSameBytes(await fs.readFile(mounted.path('mount/renamed')), APPENDED);
});

test('it removes the tree', async () => {
  await inMount('rm -r mount');
  await mounted.unmount(PATIENCE);
  expect(await storedFiles()).toEqual([]);
});
