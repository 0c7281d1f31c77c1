// One browser and one `bucketmount serve` for all the suites. Each test works in a folder of its own.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { createBucket } from '../support/buckets.js';
import { runDirectory } from '../support/servers/index.js';
import { launchChromium, serve } from './chromium.js';

/** Under a test's own limit, so that a failure names what it waited for. */
const PATIENCE = 60_000;
export const WIDE = { width: 1040, height: 620 };
export const NARROW = { width: 390, height: 740 };

/** Set before the first test. `local` is a directory, in which many files are cheap to make. */
export let browser, page, site, bucket, local;
/** The running test's folder in the bucket. */
export let folder;

const faults = [];
let folders = 0;

export async function newPage(options) {
  const context = await browser.newContext({ viewport: WIDE, locale: 'en-GB', reducedMotion: 'reduce', ...options });
  context.setDefaultTimeout(PATIENCE);
  context.on('weberror', (error) => faults.push(error.error().message));
  return context.newPage();
}

export function useRig() {
  beforeAll(async () => {
    [bucket, local] = await Promise.all([createBucket('minio', { versioned: true }), createBucket('local')]);
    const plain = { url: bucket.url, ...bucket.options };
    const stores = {
      files: { ...plain, trash: '7d', rule: ['deny all private', 'deny write,delete archive'] },
      plain: { ...plain, 'max-file-size': '1KiB' },
      disk: { url: local.url },
    };
    const config = join(runDirectory(), `${bucket.name}.toml`);
    writeFileSync(config, stringify({ stores }));
    site = await serve(['--config', config]);
    browser = await launchChromium();
    page = await newPage({ permissions: ['clipboard-read', 'clipboard-write'] });
    await page.goto(site.link);
    await page.getByRole('grid').waitFor();
  });

  afterEach(async () => {
    await page.unrouteAll({ behavior: 'ignoreErrors' });
    // Uploads outlive the file manager.
    await page.evaluate(() => document.querySelector('.bm-uploads [title=Close]')?.click());
    expect(faults.splice(0)).toEqual([]);
  });

  afterAll(async () => {
    await browser?.close();
    await site?.stop();
  });
}

export const eventually = (read) => expect.poll(read, { timeout: PATIENCE });

/** By way of a store that does not exist, which resets the file manager at a fraction of the cost of a reload. */
export async function visit(route) {
  await page.goto(`${site.origin}/#store=none`);
  await page.locator('.app-main > .bm-placeholder', { hasText: 'There is no store called' }).waitFor();
  await page.goto(`${site.origin}/#${new URLSearchParams(route)}`);
}

/** Stores `files` in a new folder and shows it. A file is its content, or `[content, options]`. */
export async function open(files = {}, store = 'files') {
  folder = `test-${++folders}/`;
  const stored = Object.entries(files).map(([name, file]) => bucket.client.put(folder + name, ...[file].flat()));
  await Promise.all(stored.length > 0 ? stored : [bucket.client.put(folder, '')]);
  await visit({ store, path: folder });
  // The buttons come with the answer to what is allowed.
  await page.locator('.bm-view:has([data-variant=primary]) [role=grid][aria-busy=false]').waitFor();
}

/** What the independent client finds in the test's folder: each key's text. */
export async function stored() {
  const keys = (await bucket.client.keys(folder)).filter((key) => key !== folder);
  const read = async (key) => [key.slice(folder.length), String(await bucket.client.get(key))];
  return Object.fromEntries(await Promise.all(keys.map(read)));
}

export const list = () => page.locator('.bm-body [role=grid]');
export const names = () => list().locator('.bm-name').allTextContents();
export const selected = () => list().locator('[aria-selected=true] .bm-name').allTextContents();
export const row = (name, within = list()) => within.locator('.bm-name').getByText(name, { exact: true });
export const dialog = () => page.getByRole('dialog');
export const button = (name, within = page) => within.getByRole('button', { name, exact: true });

/** Runs an action from a row's context menu. */
export async function act(name, action) {
  await row(name).click({ button: 'right' });
  await page.getByRole('menuitem', { name: action, exact: true }).click();
}

/** Presses a dialog's button, and waits for its work to end. */
export async function submit(name) {
  const shown = await dialog().elementHandle();
  await button(name, dialog()).click();
  await shown.waitForElementState('hidden');
}

/** A drop from the desktop, which gives the page real files and directories. */
export async function drop(paths, target) {
  const { x, y, width, height } = await target.boundingBox();
  const session = await page.context().newCDPSession(page);
  const event = { x: x + width / 2, y: y + height / 2, data: { items: [], files: paths, dragOperationsMask: 1 } };
  for (const type of ['dragEnter', 'dragOver', 'drop'])
    await session.send('Input.dispatchDragEvent', { type, ...event });
  await session.detach();
}

/** The serious and critical findings of axe on the page as it is now. */
export async function axeFindings(on = page) {
  if (!(await on.evaluate(() => 'axe' in window))) {
    await on.evaluate(readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8'));
  }
  // Other tests may have made hundreds of buckets.
  const { violations } = await on.evaluate(() =>
    axe.run({ exclude: '.app-sidebar li:nth-child(n+4)' }, { resultTypes: ['violations'], iframes: false }),
  );
  return violations
    .filter(({ impact }) => ['serious', 'critical'].includes(impact))
    .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html}\n${failureSummary}`));
}
