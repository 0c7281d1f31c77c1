import { expect, test } from 'vitest';
import {
  act,
  bucket,
  button,
  dialog,
  eventually,
  folder,
  list,
  names,
  open,
  page,
  row,
  selected,
  stored,
  submit,
} from '../rig.js';

export function changes() {
  test('create a folder and rename, but not onto a name that is taken', async () => {
    await open({ 'a.txt': 'a', 'b.txt': 'b', 'old/c.txt': 'c' });
    await button('New folder').click();
    await dialog().getByLabel('Name').fill('../up');
    await dialog().getByText('A name cannot be').waitFor();
    await dialog().getByLabel('Name').fill('made');
    await submit('Create');
    await eventually(selected).toEqual(['made']);

    await act('old', 'Rename');
    await dialog().getByLabel('Name').fill('new');
    await submit('Rename');
    await eventually(selected).toEqual(['new']);
    await act('a.txt', 'Rename');
    await dialog().getByLabel('Name').fill('b.txt');
    await button('Rename', dialog()).click();
    await dialog()
      .getByRole('alert')
      .getByText(/exists/)
      .waitFor();
    await dialog().getByLabel('Name').fill('z.txt');
    await submit('Rename');
    expect(await stored()).toEqual({ 'z.txt': 'a', 'b.txt': 'b', 'new/c.txt': 'c', 'made/': '' });
  });

  test('move several, asking before one is replaced', async () => {
    await open({ 'a.txt': 'a', 'b.txt': 'b', 'to/b.txt': 'taken' });
    await row('a.txt').click();
    await row('b.txt').click({ modifiers: ['Shift'] });
    await button('Move').click();
    await row('to', dialog()).click();
    await submit('Move here');
    await dialog().getByText('Replace “b.txt”?').waitFor();
    expect(await stored()).toEqual({ 'b.txt': 'b', 'to/a.txt': 'a', 'to/b.txt': 'taken' });
    await submit('Replace');
    expect(await stored()).toEqual({ 'to/a.txt': 'a', 'to/b.txt': 'b' });
    await eventually(names).toEqual(['to']);
  });

  test('copy beside the original, and move by dragging', async () => {
    await open({ 'a.txt': 'a', 'to/x': '' });
    await act('a.txt', 'Copy');
    await submit('Copy here');
    await row('a copy.txt').dragTo(row('to'));
    await eventually(names).toEqual(['to', 'a.txt']);
    expect(await stored()).toEqual({ 'a.txt': 'a', 'to/a copy.txt': 'a', 'to/x': '' });
  });

  test('delete asks first, and Undo brings everything back', async () => {
    const files = { 'a.txt': 'a', 'd/b.txt': 'b', 'd/e/c.txt': 'c' };
    await open(files);
    await page.getByRole('checkbox', { name: 'Select all' }).click();
    await button('Delete').click();
    await dialog().getByText('Delete 2 items?').waitFor();
    expect(await stored()).toEqual(files);
    await submit('Delete');
    expect(await stored()).toEqual({});
    await eventually(names).toEqual([]);
    await button('Undo').click();
    await eventually(names).toEqual(['d', 'a.txt']);
    expect(await stored()).toEqual(files);
  });

  test('the trash restores, deletes for ever and is emptied', async () => {
    await open({ a: 'a', b: 'b', c: 'c' });
    const kept = async () => (await bucket.client.keys('.bucketmount.d/')).filter((key) => key.includes(folder)).length;
    await list().press('Control+a');
    await button('Delete').click();
    await submit('Delete');
    await button('Trash').click();
    await act('a', 'Restore');
    // The trash is in the order of deletion, which a batch does not fix.
    await eventually(async () => (await names()).sort()).toEqual(['b', 'c']);
    await act('b', 'Delete for ever');
    await submit('Delete for ever');
    expect(await kept()).toBe(1);
    await button('Empty the trash').click();
    await submit('Empty the trash');
    await page.getByText('The trash is empty').waitFor();
    expect([await kept(), await stored()]).toEqual([0, { a: 'a' }]);
  });

  test('with no trash, delete says so, and spares a file that has changed since it was listed', async () => {
    await open({ a: 'a', b: 'b' }, 'plain');
    await list().press('Control+a');
    await button('Delete').click();
    await dialog().getByText('This cannot be undone.').waitFor();
    await bucket.client.put(`${folder}b`, 'newer');
    await submit('Delete');
    await page.locator('.bm-notice').getByText('Failed for “b”').waitFor();
    expect(await button('Undo').count()).toBe(0);
    expect(await stored()).toEqual({ b: 'newer' });
  });

  test('details show the versions, and edit headers and metadata', async () => {
    await open({ 'a.txt': 'first' });
    await bucket.client.put(`${folder}a.txt`, 'a', { contentType: 'text/plain', metadata: { keep: '1', old: '2' } });
    await act('a.txt', 'Details');
    const details = page.getByRole('region', { name: 'Details' });
    await eventually(() => details.getByRole('listitem').count()).toBe(2);
    await details.getByLabel('Cache-Control').fill('max-age=60');
    await button('Remove old').click();
    await button('Add metadata').click();
    await details.getByLabel('Key').last().fill('author');
    await details.getByLabel('Value').last().fill('Ada');
    await button('Save').click();
    await button('Save').waitFor({ state: 'hidden' });
    const { contentType, cacheControl, metadata } = await bucket.client.head(`${folder}a.txt`);
    expect([contentType, cacheControl, metadata.old]).toEqual(['text/plain', 'max-age=60', undefined]);
    expect(metadata).toMatchObject({ keep: '1', author: 'Ada' });
    expect(await stored()).toEqual({ 'a.txt': 'a' });
  });
}
