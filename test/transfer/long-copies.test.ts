// Which requests copy a large object. The store only records them.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { transfer } from '../../src/transfer/index.js';
import { OpenUploads } from '../../src/transfer/open-uploads.js';
import { payloadOfOrigin } from '../../src/transfer/payloads.js';
import { Copier } from '../../src/transfer/relay.js';
import { recordingLog } from '../store/helpers.js';

const [MiB, GiB] = [2 ** 20, 2 ** 30];
const PROPERTIES = { store: 's', key: 'from', values: { tags: 'a=b' } };
const DETAILS = { headers: {}, metadata: {} };

function recording({ maxCopySize = 5 * GiB, refusesParts = false, ...multipart } = {}) {
  const seen = { heads: 0, copies: 0, parts: [], begun: [] };
  const store = {
    ...createMemoryDriver({ maxCopySize, multipart: { maxPartSize: 5 * GiB, ...multipart } }),
    head: async () => (seen.heads++, { properties: PROPERTIES }),
    copy: async () => seen.copies++,
    beginUpload: async (key, options) => (seen.begun.push(options), { key, id: '1' }),
    async copyPart(_, number, __, { length }) {
      if (refusesParts) throw new StoreError('unsupported', 'no part copies');
      return { number, size: seen.parts.push(length) && length };
    },
    completeUpload: async () => ({}),
    abortUpload: async () => undefined,
  };
  return { store, seen };
}

const sourceOf = (size) => ({ key: 'from', version: 'v1', size });
const WAYS = {
  transfer(store, size, options) {
    const context = { store, call: {}, uploads: new OpenUploads(store, undefined, {}, recordingLog()) };
    return transfer(context, 'to', payloadOfOrigin(sourceOf(size)), { details: DETAILS, ...options });
  },
  within: (store, size, options) => new Copier().within(store, sourceOf(size), 'to', { details: DETAILS, ...options }),
};

for (const [way, copy] of Object.entries(WAYS)) {
  test.for([{}, { equalParts: true }])(`${way} copies 1 GiB in four parts that inherit (%j)`, async (shape) => {
    const { store, seen } = recording(shape);
    const inherit = { properties: PROPERTIES, newBytes: false };
    await copy(store, GiB, { inherit });
    expect(seen).toMatchObject({ heads: 0, copies: 0, parts: Array(4).fill(256 * MiB), begun: [{ inherit }] });
  });

  test(`${way} finds out the properties that it was not given`, async () => {
    const { store, seen } = recording();
    await copy(store, GiB);
    expect(seen.begun).toMatchObject([{ inherit: { properties: PROPERTIES, newBytes: false } }]);
  });

  test.for([
    ['of 256 MiB', 256 * MiB, {}],
    ['with no ranged part copies', GiB, { partCopy: 'whole' }],
    ['whose driver copies in steps', GiB, { maxCopySize: 1000 * GiB }],
    ['whose store refuses part copies', GiB, { refusesParts: true }],
  ])(`${way} makes one copy of an object %s`, async ([, size, shape]) => {
    const { store, seen } = recording(shape);
    await copy(store, size);
    expect(seen).toMatchObject({ copies: 1, parts: [] });
  });
}
