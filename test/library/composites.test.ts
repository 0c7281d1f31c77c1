import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { kindOf } from '../store/helpers.js';
import { createBucket } from '../support/buckets.js';
import { fill } from './helpers.js';
import { filesOf, open, openComposite } from './stores.js';

const DISKS = ['local', 'local'];
const readOnly = (store) => store.as('guest', { authorize: ({ action }) => action === 'list' || action === 'read' });

test('an upload chooses its tier and its time to stay hot, and the calls move files', async () => {
  const { store, one: hot, two: cold } = await openComposite('tiered', DISKS);
  const part = store.child('d');
  await fill(store, ['d/swept', 'd/kept', 'd/replaced', 'd/moved', 'outside']);
  expect(await part.put('cold', '1', { tier: 'cold' })).toMatchObject({ tier: 'cold' });
  await part.put('held', '1', { hotFor: '1h' });
  await part.tiers.keep('kept', '1h');
  await part.tiers.keep('replaced', '1h');
  await part.tiers.keep('moved', '1h');
  expect(await kindOf(readOnly(part).tiers.sweep())).toBe('denied');
  // At once, since each move waits three seconds.
  const [swept, moved, replaced] = await Promise.all([
    part.tiers.sweep('swept'),
    part.tiers.move('moved', 'cold'),
    part.put('replaced', 'new', { tier: 'cold' }),
  ]);
  expect([swept, moved, replaced]).toMatchObject([{ moved: 1, bytes: 7 }, { moved: 1 }, { tier: 'cold' }]);
  expect(await part.tiers.sweep()).toMatchObject({ moved: 0, left: 2 });
  expect(await filesOf(hot)).toEqual(['d/held', 'd/kept', 'outside']);
  expect(await filesOf(cold)).toEqual(['d/cold', 'd/moved', 'd/replaced', 'd/swept']);
});

test('a mirror is checked and repaired, within a view', async () => {
  const { store, two: backup } = await openComposite('mirror', DISKS);
  await fill(store, ['d/a', 'd/b', 'outside']);
  await store.mirror.settle();
  expect(store.mirror.backlog()).toBe(0);
  await Promise.all([backup.delete('d/a'), backup.delete('outside')]);
  const part = store.child('d');
  expect(await part.mirror.check()).toMatchObject({ differences: [{ key: 'a', verdict: 'missing' }], repaired: false });
  expect(await kindOf(readOnly(part).mirror.check('', { repair: true }))).toBe('denied');
  expect(await part.mirror.check('', { repair: true })).toMatchObject({ repaired: true });
  expect(await filesOf(backup)).toEqual(['d/a', 'd/b']);
});

test('health names the member that is down', async () => {
  const { store } = await openComposite('pool', DISKS);
  rmSync(store.stats()[1].label.replace('local://', ''), { recursive: true });
  expect(await store.health()).toMatchObject({
    ok: false,
    members: [
      { name: 'one', health: 'up' },
      { name: 'two', health: 'down', error: expect.stringContaining('Cannot open') },
    ],
  });
});

test("a plain store refuses a composite's calls and options", async () => {
  const { url, client } = await createBucket('local');
  const store = await open(url);
  for (const call of [
    () => store.tiers.sweep(),
    () => store.mirror.check(),
    () => store.put('a', '', { tier: 'cold' }),
    () => store.put('a', '', { member: 'one' }),
  ]) {
    expect(await kindOf(call), String(call)).toBe('unsupported');
  }
  expect(await client.keys()).toEqual([]);
});
