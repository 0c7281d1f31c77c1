import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { act, button, dialog, eventually, folder, list, local, names, open, page, row, visit } from '../rig.js';
import { PDF, PNG, WAV, WEBM } from '../samples.js';

const SCRIPT = `<script>localStorage.setItem('ran', 'yes')</script>`;
const HOSTILE = {
  'page.html': [`<h1>Hello</h1>${SCRIPT}`, { contentType: 'text/html' }],
  'page.pdf': [`<h1>Hello</h1>${SCRIPT}`, { contentType: 'text/html' }],
  'shape.svg': [
    `<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7">${SCRIPT}</svg>`,
    { contentType: 'image/svg+xml' },
  ],
};

const propertyOf = (selector: string, name: string) => () =>
  page.locator(selector).evaluate((element, key) => element[key], name);

async function copiedLink(name: string): Promise<string> {
  await page.evaluate(() => navigator.clipboard.writeText(''));
  await act(name, 'Copy link');
  const read = () => page.evaluate(() => navigator.clipboard.readText());
  await eventually(read).toMatch(/^http/);
  return read();
}

export function previews() {
  test('an image, a video, a sound, text, a binary file and a PDF', async () => {
    await open({ '1.png': PNG, '2.webm': WEBM, '3.wav': WAV, '4.txt': 'naïve', '5.bin': '\0', '6.pdf': PDF });
    await eventually(propertyOf('.bm-item img', 'naturalWidth')).toBe(3);
    await row('1.png').dblclick();
    await eventually(propertyOf('.bm-stage img', 'naturalWidth')).toBe(3);
    await button('Next file').click();
    await eventually(propertyOf('video', 'videoWidth')).toBe(16);
    await page.keyboard.press('ArrowRight');
    await eventually(propertyOf('audio', 'duration')).toBeCloseTo(0.1);
    await page.keyboard.press('ArrowRight');
    await dialog().getByText('naïve').waitFor();
    await page.keyboard.press('ArrowRight');
    await dialog().getByText('This file has no preview').waitFor();

    // Chromium's PDF viewer takes seconds to start, so only the answer that it would get is checked.
    await page.route(/6\.pdf\?/, (route) => route.abort());
    await page.keyboard.press('ArrowRight');
    const { headers } = await fetch(await dialog().locator('iframe').getAttribute('src'));
    expect([headers.get('content-type'), headers.get('content-disposition')]).toEqual([
      'application/pdf',
      expect.stringMatching(/^inline/),
    ]);
  });

  test('download several files, and copy a link that needs no token', async () => {
    await open({ 'a é.txt': 'a', 'b.html': 'b' });
    const saved = {};
    const save = async (download) =>
      (saved[download.suggestedFilename()] = await text(await download.createReadStream()));
    page.on('download', save);
    await list().press('Control+a');
    await button('Download').click();
    await eventually(() => saved).toEqual({ 'a é.txt': 'a', 'b.html': 'b' });
    page.off('download', save);

    await list().press('Escape');
    expect(await (await fetch(await copiedLink('a é.txt'))).text()).toBe('a');
  });

  test('names and metadata are shown as text', async () => {
    const markup = `<img src=x onerror=localStorage.ran=1>`;
    const odd = `"'&amp; %2F #?+`;
    await open({ [`${odd}/${markup}`]: ['x', { metadata: { note: markup } }] });
    await row(odd).dblclick();
    await page.reload();
    await eventually(names).toEqual([markup]);
    await button(odd).waitFor();
    await act(markup, 'Details');
    expect(await page.getByLabel('Value').inputValue()).toBe(markup);
    await act(markup, 'Delete');
    await dialog().getByText(`Delete “${markup}”?`).waitFor();
    expect(await page.locator('img').count()).toBe(0);
  });

  // A directory cannot sign, so its files come from the app's own origin.
  test.each(['files', 'disk'])('stored HTML and SVG do not run, from the store %s', async (store) => {
    await open(HOSTILE);
    if (store === 'disk') {
      for (const [name, [content]] of Object.entries(HOSTILE)) await local.client.put(folder + name, content);
      await visit({ store, path: folder });
    }
    const links = [await copiedLink('page.html'), await copiedLink('shape.svg')];
    await row('shape.svg').dblclick();
    await eventually(propertyOf('.bm-stage img', 'naturalWidth')).toBe(7);
    await page.keyboard.press('ArrowRight');
    await dialog().getByText(HOSTILE['page.html'][0]).waitFor();
    if (store === 'files') {
      await page.keyboard.press('ArrowRight');
      await page.frameLocator('.bm-stage iframe').getByText(SCRIPT).waitFor();
    }
    expect(await page.evaluate(() => localStorage.getItem('ran'))).toBeNull();

    await page.goto(links[0]);
    await page.getByText(SCRIPT).waitFor();
    const download = page.waitForEvent('download');
    await expect(page.goto(links[1])).rejects.toThrow(/Download is starting/);
    expect((await download).suggestedFilename()).toBe('shape.svg');
    await visit({});
    expect(await page.evaluate(() => localStorage.getItem('ran'))).toBeNull();
  });
}
