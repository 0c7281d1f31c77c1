// Large files, scaled down with the memory: what is requested, in which order, and what stays cached.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BlockCache } from '../../src/cache/blocks/block-cache.js';
import { BlockSource } from '../../src/cache/blocks/block-source.js';
import { shareMemory } from '../../src/cache/memory.js';
import { ReadAhead } from '../../src/cache/prefetch/read-ahead.js';
import { MiB } from '../../src/support/units.js';

const ZEROS = Buffer.alloc(MiB);

/** Sizes and offsets are in MiB. */
function setUp(size, memory) {
  const requests = [];
  async function send(_, { offset, length }, sink) {
    requests.push([offset / MiB, length / MiB]);
    await Promise.resolve();
    for (let left = length; left > 0; left -= MiB) sink(ZEROS.subarray(0, left));
  }
  const [object, shares] = [{ key: 'large', version: '1', size: size * MiB }, shareMemory(memory * MiB)];
  const cache = new BlockCache(new BlockSource({ read: send }, undefined), shares);
  const reader = new ReadAhead(cache, shares).newReader();
  /** Returns whether any of the run had to be asked for by the read that needed it. */
  async function readRun(start, length) {
    const { misses } = cache.counts;
    for (let at = start * MiB; at < (start + length) * MiB; at += MiB) {
      const loan = cache.read(object, at, MiB);
      reader.note(object, at, MiB);
      (await loan).release();
      await nextTurn();
    }
    return cache.counts.misses > misses;
  }
  return { cache, requests, readRun, fetched: () => requests.reduce((sum, [, length]) => sum + length, 0) };
}

test('a long read asks first for what it waits for, fetches each byte once, and keeps only its start', async () => {
  const { cache, requests, readRun, fetched } = setUp(64, 256);
  await readRun(0, 64);
  expect(requests[0]).toEqual([0, 1]);
  expect(fetched()).toBe(64);
  expect(Math.floor(cache.size / MiB)).toBe(32);
});

test('once a file is being read in long runs in any order, the rest is fetched ahead', async () => {
  const { readRun, fetched } = setUp(96, 256);
  const missed = [];
  for (const piece of [7, 2, 10, 5, 0, 11, 3, 8, 1, 9, 4, 6]) missed.push(await readRun(piece * 8, 8));
  expect(missed.slice(5)).not.toContain(true);
  expect(fetched()).toBe(96);
});

test.each([
  ['a few long runs of a large file', 400, 4],
  ['many short runs', 100, 1],
])('%s fetch nothing far from them', async (_, size, length) => {
  const { requests, readRun } = setUp(size, 1024);
  const starts = length > 1 ? [300, 100, 230, 50] : [90, 50, 72, 61, 98, 44, 83, 55, 77];
  for (const start of starts) await readRun(start, length);
  expect(requests.filter(([at]) => !starts.some((start) => at >= start && at < start + 4 * length))).toEqual([]);
});

test('threads that read their own parts through one handle fetch no other part', async () => {
  const { requests, readRun } = setUp(100, 256);
  for (let at = 0; at < 5; at++) for (const start of [80, 30, 60]) await readRun(start + at, 1);
  expect(requests.filter(([at]) => at < 30)).toEqual([]);
});

test('bytes that are read a second time are fetched ahead again', async () => {
  const { cache, readRun } = setUp(100, 64);
  await readRun(36, 64);
  const { misses } = cache.counts;
  await readRun(0, 100);
  // The first read, and the first of those that came before.
  expect(cache.counts.misses - misses).toBeLessThanOrEqual(16);
});
