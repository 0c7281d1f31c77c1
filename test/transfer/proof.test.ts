// What lets the source of a copy be deleted.
import { describe, expect, test } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { proveCopy, requireProof } from '../../src/transfer/proof.js';

const mark = { name: 'token', value: 'ours' };
const marked = (value) => ({ details: { headers: {}, metadata: { token: value } } });
const source = { key: 'from', version: 'v1', size: 5, contentId: 'bytes' };
const copy = { key: 'to', version: 'v2', size: 5, contentId: 'bytes', ...marked('ours') };
const outage = new StoreError('unavailable', 'no answer');

const answering = (answer) => ({
  head: () => (answer instanceof Error ? Promise.reject(answer) : Promise.resolve(answer)),
});
/** Its store is down, so a verdict that needs a request is `unknown`. */
const claim = (facts) => ({ store: answering(outage), source, copy, origin: 'reply', mark, replaced: null, ...facts });

test.each([
  ['the reply to our write', { copy: { key: 'to', version: 'v2', size: 5 } }],
  ['our mark', { origin: 'mark', copy: { ...copy, contentId: undefined } }],
  ['a shared content id', { origin: 'content', copy: { ...copy, details: undefined } }],
  ['the size that an edit gave it', { size: 9, copy: { ...copy, size: 9 } }],
  ['the reply, where it replaced another version', { replaced: 'v0' }],
])('a copy is proven, with no request, by %s', async (_, facts) => {
  expect(await proveCopy(claim(facts))).toEqual({ kind: 'proven' });
  await expect(requireProof(claim(facts))).resolves.toBeUndefined();
});

const NO_ID = { contentId: undefined };

test.each([
  ['is missing', { copy: undefined }, 'does not exist'],
  ['is a stub with our mark', { origin: 'mark', copy: { ...copy, size: 0 } }, 'has 0 bytes, and should have 5'],
  ['is too long, though the store replied', { copy: { ...copy, size: 6 } }, 'has 6 bytes, and should have 5'],
  ['lacks its edit', { size: 9 }, 'has 5 bytes, and should have 9'],
  ["has another's mark", { origin: 'mark', copy: { ...copy, ...marked('theirs') } }, 'is not its copy'],
  [
    'has no mark, like its claim',
    { origin: 'mark', mark: undefined, copy: { ...copy, details: undefined } },
    'is not its copy',
  ],
  ['has other bytes', { origin: 'content', copy: { ...copy, contentId: 'other' } }, 'is not its copy'],
  [
    'has no content id, like its source',
    { origin: 'content', source: { ...source, ...NO_ID }, copy: { ...copy, ...NO_ID } },
    'is not its copy',
  ],
  ["replaced the source's twin, with no mark", { replaced: 'v1', mark: undefined }, 'cannot be told apart'],
])('a copy that %s is disproven', async (_, facts, words) => {
  expect(await proveCopy(claim(facts))).toEqual({ kind: 'disproven', reason: expect.stringContaining(words) });
  const refusal = { message: expect.stringContaining('"from" stays'), retryable: false };
  await expect(requireProof(claim(facts))).rejects.toMatchObject(refusal);
});

describe.each([
  ["the source's version", 'v1'],
  ['something unknown', undefined],
])('a copy that replaced %s', (_, replaced) => {
  const finding = (answer) => claim({ replaced, store: answering(answer) });

  test('is the source itself if the source now has its mark', async () => {
    const same = finding({ ...source, ...marked('ours') });
    expect(await proveCopy(same)).toEqual({ kind: 'same-object' });
    await expect(requireProof(same)).rejects.toThrow('the source and the destination are the same');
  });

  test('is proven if the source lacks its mark, or is gone', async () => {
    for (const answer of [{ ...source, ...marked('older') }, new StoreError('not-found', 'gone')]) {
      expect(await proveCopy(finding(answer))).toEqual({ kind: 'proven' });
    }
  });

  test('is in doubt while the source cannot be looked at', async () => {
    expect(await proveCopy(finding(outage))).toEqual({ kind: 'unknown', error: outage });
    await expect(requireProof(finding(outage))).rejects.toBe(outage);
  });
});
