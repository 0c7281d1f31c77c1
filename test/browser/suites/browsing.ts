import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bucket, button, eventually, folder, list, local, names, open, page, row, selected, visit } from '../rig.js';

export function browsing() {
  test('folders, breadcrumbs, Back and sorting', async () => {
    await open({ 'b10.txt': '1', 'B2.txt': '123', 'a.txt': '12', 'z/deep/x.txt': 'x' });
    expect(await names()).toEqual(['z', 'a.txt', 'B2.txt', 'b10.txt']);
    await button('Size').click();
    await eventually(names).toEqual(['z', 'b10.txt', 'a.txt', 'B2.txt']);
    await button('Sort').click();
    await page.getByRole('menuitemradio', { name: 'Descending' }).click();
    await eventually(names).toEqual(['z', 'B2.txt', 'a.txt', 'b10.txt']);

    await row('z').dblclick();
    await row('deep').dblclick();
    await eventually(names).toEqual(['x.txt']);
    await button('z').click();
    await eventually(names).toEqual(['deep']);
    await page.goBack();
    await eventually(names).toEqual(['x.txt']);
  });

  test('search finds what is below the folder, and says where it is', async () => {
    await open({ 'Report.txt': '', 'notes.txt': '', '2025/q1/report-1.txt': '' });
    await bucket.client.put('elsewhere/report.txt', '');
    await page.getByRole('searchbox').fill('report');
    await eventually(async () => (await names()).sort()).toEqual(['Report.txt', 'report-1.txt']);
    expect(await list().locator('.bm-location').allTextContents()).toEqual(['2025/q1']);
    await page.getByRole('searchbox').fill('none');
    await page.getByText('Nothing matches “none”').waitFor();
    await button('Clear the search').click();
    await eventually(names).toEqual(['2025', 'notes.txt', 'Report.txt']);
  });

  test('the mouse selects as in a file manager', async () => {
    await open({ a: '', b: '', c: '', d: '' });
    await row('a').click();
    await row('c').click({ modifiers: ['Shift'] });
    await row('b').click({ modifiers: ['Control'] });
    await page.getByRole('checkbox', { name: 'Select d' }).click();
    await eventually(selected).toEqual(['a', 'c', 'd']);
    await button('Clear the selection').click();
    await eventually(selected).toEqual([]);
  });

  test('the keyboard stays on its file when another arrives above it', async () => {
    await open({ b: '', c: '', d: '' });
    await row('c').click();
    await bucket.client.put(`${folder}a`, '');
    await button('Refresh').click();
    await eventually(names).toEqual(['a', 'b', 'c', 'd']);
    await list().press('Shift+ArrowDown');
    await eventually(selected).toEqual(['c', 'd']);
  });

  test('a long folder is loaded as it is scrolled, and only the rows in view are rendered', async () => {
    fs.mkdirSync(join(local.root, 'long'));
    for (let i = 0; i < 1100; i++) fs.writeFileSync(join(local.root, 'long', `f${1000 + i}`), '');
    await visit({ store: 'disk', path: 'long/' });
    await page.getByText('1,000+ items').waitFor();
    await list().press('End');
    await page.getByText('1,100 items').waitFor();
    await list().press('End');
    await eventually(selected).toEqual(['f2099']);
    expect((await names()).length).toBeLessThan(40);
  });

  test('loading, failed and empty folders say so', async () => {
    await open();
    await page.getByText('This folder is empty').waitFor();

    const held = [];
    await page.route('**/files?*', (route) => void held.push(route));
    await visit({ store: 'files', path: `${folder}other/` });
    await eventually(() => held.length).toBe(1);
    await page.getByText('Loading…').waitFor();
    await held[0].fulfill({ status: 500, json: { error: { code: 'internal', message: 'It broke' } } });
    await page.getByRole('alert').getByText('It broke').waitFor();
    await page.unrouteAll();
    await bucket.client.put(`${folder}other/late.txt`, '');
    await button('Try again').click();
    await eventually(names).toEqual(['late.txt']);
  });

  test('a locked folder and a partial listing are announced', async () => {
    await page.route('**/folders/lock?*', (route) => route.fulfill({ json: { locked: true } }));
    await page.route('**/files?*', (route) => route.fulfill({ json: { entries: [], partial: true } }));
    await open();
    const banners = () => page.locator('.bm-banner').allTextContents();
    await eventually(banners).toEqual([expect.stringMatching(/is locked/), expect.stringMatching(/may be missing/)]);
  });

  test('what a rule denies is not offered', async () => {
    await bucket.client.put('archive/old.txt', '');
    await visit({ store: 'files', path: 'archive/' });
    await row('old.txt').click({ button: 'right' });
    const offered = () => page.getByRole('menuitem').allTextContents();
    await eventually(offered).toEqual(['Preview', 'Details', 'Download', 'Copy link', 'Copy']);
  });
}
