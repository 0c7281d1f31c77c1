// Only the store's own word settles what became of a request.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { known, outcomeOf, presenceOf } from '../../src/store/outcome.js';

const failure = (kind, options) => new StoreError(kind, kind, options);

test('a write that is answered is applied', async () => {
  expect(await outcomeOf(Promise.resolve('reply'))).toEqual({ kind: 'applied', value: 'reply' });
});

test.each([
  ['a denial', 'refused', failure('denied')],
  ['a failed condition', 'refused', failure('precondition')],
  ['throttling', 'refused', failure('throttled')],
  ['a refusal that wraps a refusal', 'refused', failure('invalid', { cause: failure('denied') })],
  ["a refusal that wraps an SDK's error", 'refused', failure('denied', { cause: new Error('403') })],
  ['a timeout', 'unknown', failure('timeout')],
  ['no answer', 'unknown', failure('unavailable')],
  ['a cancellation', 'unknown', failure('aborted')],
  ['a refusal after an unanswered try', 'unknown', failure('precondition', { inDoubt: true })],
  [
    'a timeout in two wrappers',
    'unknown',
    failure('invalid', { cause: failure('denied', { cause: failure('timeout') }) }),
  ],
  ['a bug', 'unknown', new TypeError('bug')],
])('a write that ends in %s is %s', async (_, kind, error) => {
  expect(await outcomeOf(Promise.reject(error))).toEqual({ kind, error });
});

test('a key is present or absent as its store says', async () => {
  const store = createMemoryDriver();
  await store.put('key', [Buffer.from('bytes')], { details: { headers: {}, metadata: {} } });
  const [present, absent] = [await presenceOf(store, 'key'), await presenceOf(store, 'other')];
  expect([present.kind, absent.kind]).toEqual(['present', 'absent']);
  expect([known(present), known(absent)]).toEqual([await store.head('key'), undefined]);
});

test.each([failure('unavailable'), failure('denied'), new TypeError('bug')])('%s proves no absence', async (error) => {
  const presence = await presenceOf({ head: () => Promise.reject(error) }, 'key');
  expect(presence).toEqual({ kind: 'unknown', error });
  expect(() => known(presence)).toThrow(error);
});

test('a look allows no stand-in to answer, and can be cancelled', async () => {
  const { signal } = new AbortController();
  const calls = [];
  await presenceOf({ head: async (...call) => calls.push(call) }, 'key', { signal, authoritative: false });
  expect(calls).toEqual([['key', { signal, authoritative: true }]]);
});
