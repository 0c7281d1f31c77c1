import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bucket, button, drop, eventually, folder, list, local, names, open, page, row, stored } from '../rig.js';

const panel = () => page.getByRole('region', { name: 'Uploads' });

async function choose(files: Record<string, string | Buffer>) {
  const chooser = page.waitForEvent('filechooser');
  await button('Upload').click();
  await page.getByRole('menuitem', { name: 'Upload files' }).click();
  const chosen = Object.entries(files).map(([name, bytes]) => ({ name, mimeType: '', buffer: Buffer.from(bytes) }));
  await (await chooser).setFiles(chosen);
}

export function uploads() {
  test('chosen files go straight to the bucket, and replace none unless asked', async () => {
    await open({ 'old.txt': 'old' });
    const bytes = randomBytes(100_000);
    const put = page.waitForRequest((request) => request.method() === 'PUT' && request.url().includes('new.bin'));
    await choose({ 'new.bin': bytes, 'old.txt': 'new' });
    await panel().getByText('1 file not uploaded').waitFor();
    expect(new URL((await put).url()).origin).toBe(bucket.options.endpoint);
    expect((await bucket.client.get(`${folder}new.bin`)).equals(bytes)).toBe(true);
    expect((await stored())['old.txt']).toBe('old');
    await eventually(names).toEqual(['new.bin', 'old.txt']);

    await button('Replace', panel()).click();
    await panel().getByText('2 files uploaded').waitFor();
    expect((await stored())['old.txt']).toBe('new');
  });

  test('a dropped folder keeps its tree, and a folder’s row takes a drop', async () => {
    const tree = join(local.root, 'trip');
    for (const path of ['day 1', 'empty']) fs.mkdirSync(join(tree, path), { recursive: true });
    for (const path of ['plan.txt', 'day 1/é.txt']) fs.writeFileSync(join(tree, path), path);
    await open({ 'inbox/x': '' });
    await drop([tree], list());
    await row('trip').waitFor();
    await drop([join(tree, 'plan.txt')], row('inbox'));
    await eventually(stored).toEqual({
      'inbox/x': '',
      'inbox/plan.txt': 'plan.txt',
      'trip/plan.txt': 'plan.txt',
      'trip/day 1/é.txt': 'day 1/é.txt',
      'trip/empty/': '',
    });
    await panel().getByText('3 files uploaded').waitFor();
  });

  test('an upload is cancelled and tried again, and one over the limit says why', async () => {
    await open({}, 'plain');
    let isHeld = true;
    await page.route('**', (route) => (isHeld && route.request().method() === 'PUT' ? undefined : route.continue()));
    const put = page.waitForRequest((request) => request.method() === 'PUT');
    await choose({ 'slow.txt': 'slow', 'large.txt': 'x'.repeat(2000) });
    await put;
    await panel()
      .getByText(/max-file-size/)
      .waitFor();
    await panel().getByRole('progressbar', { name: 'slow.txt' }).waitFor();
    await button('Cancel', panel()).click();
    await panel().getByText('Cancelled').waitFor();
    expect(await stored()).toEqual({});

    isHeld = false;
    await button('Try again', panel()).first().click();
    await panel().getByText('1 file not uploaded').waitFor();
    expect(await stored()).toEqual({ 'slow.txt': 'slow' });
  });
}
