import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startSite } from '../chromium.js';
import { axeFindings, bucket, button, eventually, names, page, row, selected } from '../rig.js';
import { PNG } from '../samples.js';

const SERVER = join(import.meta.dirname, '../../../examples/picker/server.js');

export function example() {
  test('the Express application picks a picture from the user’s own folder', async () => {
    for (const key of ['demo/old/a.png', 'demo/notes.txt', 'other/b.png']) await bucket.client.put(`users/${key}`, PNG);
    const source = `${bucket.url}?endpoint=${bucket.options.endpoint}`;
    const site = await startSite(process.execPath, [SERVER, source], { NODE_ENV: 'production', PORT: '0' });
    onTestFinished(site.stop);
    await page.goto(site.link);
    await eventually(names).toEqual(['old', 'notes.txt']);
    await button('Your files').waitFor();
    await row('notes.txt').click({ force: true });
    expect(await button('Use this picture').isDisabled()).toBe(true);

    await page.locator('[type=file][multiple]').setInputFiles({ name: 'new.png', mimeType: 'image/png', buffer: PNG });
    await row('new.png').click();
    expect(await bucket.client.get('users/demo/new.png')).toEqual(PNG);
    await page.keyboard.press('Control+a');
    expect(await selected()).toEqual(['new.png']);
    expect(await axeFindings()).toEqual([]);
    await button('Use this picture').click();
    await eventually(() => page.getByAltText('new.png').evaluate((image) => image.naturalWidth)).toBe(3);
  });
}
