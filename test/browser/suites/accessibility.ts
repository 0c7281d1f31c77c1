import { expect, test } from 'vitest';
import {
  act,
  axeFindings,
  button,
  dialog,
  eventually,
  folder,
  list,
  names,
  NARROW,
  newPage,
  open,
  page,
  row,
  selected,
  site,
  stored,
  submit,
} from '../rig.js';
import { PNG } from '../samples.js';

const focused = () =>
  page.evaluate(() => document.activeElement.getAttribute('role') ?? document.activeElement.tagName);

async function press(...keys: string[]) {
  for (const key of keys) await page.keyboard.press(key);
}

export function accessibility() {
  test('the keyboard alone opens, selects, renames, moves, deletes, undoes and searches', async () => {
    await open({ 'docs/x.txt': 'x', 'a.txt': 'a', 'b.txt': 'b', 'c.txt': 'c' });
    await button('Details').press('Tab');
    expect(await focused()).toBe('grid');
    await press('ArrowDown', 'Enter');
    await eventually(names).toEqual(['x.txt']);
    await press('Backspace');
    await eventually(selected).toEqual(['docs']);

    await press('b', 'F2');
    await eventually(focused).toBe('INPUT');
    await press('z', 'Enter');
    await eventually(selected).toEqual(['z.txt']);
    await eventually(focused).toBe('grid');

    await press('Shift+F10');
    await eventually(focused).toMatch(/^menu/);
    await page.getByRole('menuitem', { name: 'Move' }).press('Enter');
    await row('docs', dialog().locator('[role=grid]:focus')).waitFor();
    await press('ArrowDown', 'Enter');
    await dialog().getByText('No folders here').waitFor();
    await press('Tab', 'Tab', 'Enter');
    await eventually(names).toEqual(['docs', 'a.txt', 'c.txt']);
    await eventually(focused).toBe('grid');

    await press('End', 'Shift+ArrowUp', 'Delete');
    await eventually(focused).toBe('BUTTON');
    await press('Enter');
    await eventually(names).toEqual(['docs']);
    expect(await stored()).toEqual({ 'docs/x.txt': 'x', 'docs/z.txt': 'b' });
    await eventually(focused).toBe('grid');
    await press('F8', 'Tab', 'Tab', 'Enter');
    await eventually(names).toEqual(['docs', 'a.txt', 'c.txt']);

    await list().press('/');
    await press('z', 'Enter');
    await eventually(names).toEqual(['z.txt']);
    await press('ArrowDown', 'Enter');
    await dialog().getByText('b', { exact: true }).waitFor();
    await press('Escape');
    await eventually(focused).toBe('grid');
    for (const name of ['Clear the selection', 'Trash', 'Back to files']) {
      await button(name).press('Enter');
      await eventually(focused).toBe('grid');
    }
  });

  test.each(['light', 'dark'])('axe finds nothing serious in the %s theme', async (colorScheme) => {
    await page.emulateMedia({ colorScheme });
    await open({ 'a.png': PNG, 'b.txt': ['b', { metadata: { note: 'x' } }], 'docs/c': '' });
    const background = await page
      .locator('.bm-manager')
      .evaluate((element) => getComputedStyle(element).backgroundColor);
    expect(background).toBe({ light: 'rgb(255, 255, 255)', dark: 'rgb(21, 23, 28)' }[colorScheme]);

    // As much as possible is in view at once, since each check takes most of a second.
    await page.locator('[type=file][multiple]').setInputFiles({ name: 'b.txt', mimeType: '', buffer: Buffer.from('') });
    await button('Replace').waitFor();
    await act('b.txt', 'Details');
    await page.getByLabel('Value').waitFor();
    await row('b.txt').click({ button: 'right' });
    expect(await axeFindings()).toEqual([]);

    await page.getByRole('menuitem', { name: 'Delete' }).click();
    await dialog().waitFor();
    expect(await axeFindings()).toEqual([]);
    await submit('Delete');
    await button('Grid view').click();
    expect(await axeFindings()).toEqual([]);
    await button('List view').click();

    await button('Close', page.locator('.bm-uploads')).click();
    await page.getByRole('link', { name: 'Statistics and health' }).click();
    await page.getByText('Healthy', { exact: true }).waitFor();
    expect(await axeFindings()).toEqual([]);
  });

  test('on a phone nothing overflows, a tap opens, and the stores are in a drawer', async () => {
    await open({ [`docs/${'long name '.repeat(12)}.txt`]: 'Some text' });
    const phone = await newPage({ viewport: NARROW, hasTouch: true, isMobile: true });
    await phone.goto(`${site.link}&path=${folder}`);
    await row('docs', phone).tap();
    await phone.getByRole('checkbox', { name: /^Select long/ }).tap();
    for (const name of ['Delete', 'Actions']) {
      const { x, width } = await button(name, phone).boundingBox();
      expect(x + width).toBeLessThan(NARROW.width);
    }
    expect(await phone.evaluate(() => document.documentElement.scrollWidth)).toBe(NARROW.width);
    expect(await axeFindings(phone)).toEqual([]);
    await button(folder.slice(0, -1), phone).tap();
    await row('docs', phone).waitFor();
    await button('Stores', phone).tap();
    await phone.getByRole('link', { name: /^disk/ }).tap();
    await button('disk', phone).waitFor();
    await phone.context().close();
  });
}
