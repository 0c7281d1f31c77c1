// A mount whose files change tier before it has looked again. The reference model found each of these.
import { expect, test } from 'vitest';
import { bucket, tiersOf } from '../composite/stores.js';
import { Client, keysIn, putOutside } from './client.js';

test('a new file that is renamed over a moved one keeps its own mode', async () => {
  const { driver, move } = tiersOf(bucket(), bucket({ opaque: true }));
  const client = await Client.open(driver, { metadataTtl: Infinity });
  await client.close(await client.create('old', 0o600));
  await client.sync();
  await move('old', 'cold');
  const handle = await client.create('new', 0o644);
  await client.rename('new', 'old');
  await client.close(handle);
  await client.sync();
  expect((await (await Client.open(driver)).stat('old')).mode).toBe(0o100644);
});

test('a directory that a move has marked is gone once it is removed', async () => {
  const tiers = tiersOf(bucket(), bucket());
  await putOutside(tiers.driver, 'd/file', 'bytes');
  const client = await Client.open(tiers.driver, { metadataTtl: Infinity, writeBack: true });
  await client.stat('d/file');
  await tiers.move('d/file', 'cold');
  expect(await keysIn(tiers.driver)).toEqual(['d/', 'd/file']);
  await client.unlink('d/file');
  await client.rmdir('d');
  await client.sync();
  expect(await keysIn(tiers.driver)).toEqual([]);
});
