import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BlockCache } from '../../src/cache/blocks/block-cache.js';
import { BlockSource } from '../../src/cache/blocks/block-source.js';
import { shareMemory } from '../../src/cache/memory.js';
import { deferred } from '../../src/support/promises.js';
import { MiB } from '../../src/support/units.js';

/** A cache over a store that holds every reply back until `gate` opens. */
function setUp(memory) {
  const gate = deferred();
  const asked = [];
  async function read(_, { length }, sink) {
    asked.push(length);
    await gate.promise;
    sink(Buffer.alloc(length, 7));
  }
  return { gate, asked, cache: new BlockCache(new BlockSource({ read }, undefined), shareMemory(memory)) };
}

const objectAt = (key) => ({ key, version: '1', size: MiB });

test('a block is fetched once however many readers wait', async () => {
  const { gate, asked, cache } = setUp(64 * MiB);
  const reads = Array.from({ length: 20 }, () => cache.read(objectAt('one'), 0, MiB));
  await nextTurn();
  gate.resolve();
  for (const { chunks } of await Promise.all(reads))
    expect(Buffer.concat(chunks).equals(Buffer.alloc(MiB, 7))).toBe(true);
  expect(asked).toEqual([MiB]);
});

test('reads that miss wait for an eighth of the memory, and all end', async () => {
  const { gate, asked, cache } = setUp(32 * MiB);
  const reads = Array.from({ length: 50 }, async (_, n) => (await cache.read(objectAt(String(n)), 0, MiB)).release());
  await nextTurn();
  expect(asked).toHaveLength(4);
  gate.resolve();
  await Promise.all(reads);
  expect(asked).toHaveLength(50);
  expect(cache.size).toBeLessThanOrEqual(16 * MiB);
});
