import { expect, test } from 'vitest';
import { bucket, button, dialog, eventually, local, newPage, page, row, site, submit, visit } from '../rig.js';

export function app() {
  test('the token is asked for, and is not left in the address', async () => {
    const guest = await newPage();
    await guest.goto(site.origin);
    await guest.getByLabel('Link or token').fill('wrong');
    await button('Sign in', guest).click();
    await guest.getByText('The server refused the last token').waitFor();
    await guest.goto(site.link);
    await guest.getByRole('grid').waitFor();
    expect(guest.url()).toBe(`${site.origin}/`);
    await guest.context().close();
  });

  test('a bucket is created, browsed and, once it is empty, deleted', async () => {
    const { sdk } = bucket.client;
    const Bucket = `${bucket.name}-new`;
    const exists = async () => (await sdk.listBuckets()).Buckets.some(({ Name }) => Name === Bucket);
    await visit({ store: 'plain' });
    await button('New bucket').click();
    await dialog().getByLabel('Name').fill(Bucket);
    await submit('Create');
    await page.getByText('This folder is empty').waitFor();
    await sdk.putObject({ Bucket, Key: 'inside', Body: Buffer.from('x') });
    await button('Refresh').click();
    await row('inside').waitFor();

    await button(`Delete the bucket ${Bucket}`).click();
    await button('Delete', dialog()).click();
    await dialog().getByRole('alert').getByText(/empty/).waitFor();
    expect(await exists()).toBe(true);
    await sdk.deleteObject({ Bucket, Key: 'inside' });
    await submit('Delete');
    expect(await exists()).toBe(false);
    await button('plain').waitFor();
  });

  test('the statistics are those of the chosen store, and the theme is remembered', async () => {
    await local.client.put('counted', 'x');
    const files = (await local.client.keys()).filter((key) => !key.endsWith('/')).length;
    const figure = (label: string) => page.locator(`dt:text-is("${label}") + dd`).textContent();
    await visit({});
    await page.getByRole('link', { name: /^disk/ }).click();
    await page.getByRole('link', { name: 'Statistics and health' }).click();
    await page.getByText('Healthy', { exact: true }).waitFor();
    await button('Count the files').click();
    expect(await figure('Files')).toBe(files.toLocaleString('en'));
    await eventually(() => figure('Requests')).toMatch(/^[1-9]/);

    await button('Dark theme').click();
    await page.reload();
    await page.locator('[data-theme=dark]').waitFor();
    await button('System theme').click();
  });
}
