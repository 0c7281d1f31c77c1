// `bucketmount/server/contract`: the tests that a `RecordAdapter` must pass. They need vitest.
import { beforeEach, describe, expect, test } from 'vitest';
import type { RecordAdapter, RecordFilter, StoredRecord } from '../records/adapter.js';

const day = (number: number) => `2030-01-0${number}T00:00:00.000Z`;
const idOf = (number: number) => `00000000-0000-4000-8000-00000000000${number}`;

function record(number: number, fields: Partial<StoredRecord> = {}): StoredRecord {
  const file = { id: idOf(number), type: 'file', key: `file-${number}`, parent: '', name: 'name' } as const;
  return { ...file, status: 'active', size: 0, created: day(1), updated: day(1), ...fields };
}

/** `open` gives an adapter that holds no records. It is called before each test. */
export function recordsContract(name: string, open: () => RecordAdapter | Promise<RecordAdapter>): void {
  describe(`the records of ${name}`, () => {
    let adapter: RecordAdapter;
    beforeEach(async () => {
      adapter = await open();
    });

    async function insert(...all: Partial<StoredRecord>[]): Promise<void> {
      for (const [number, fields] of all.entries()) expect(await adapter.insert(record(number, fields))).toBe(true);
    }

    async function matches(filter: Partial<RecordFilter>): Promise<number[]> {
      const { records } = await adapter.list({ sort: 'created', offset: 0, limit: 100, ...filter });
      return records.map(({ id }) => Number(id.at(-1)));
    }

    test('come back as they were stored, with no nulls', async () => {
      const full = {
        ...{ key: 'a\'/ü "😀"; --', parent: "a'/", name: '<b>%_\\', folderId: idOf(9), owner: 'ann', size: 2 ** 42 },
        ...{
          contentType: 'text/plain',
          version: '"v"',
          upload: 'x'.repeat(20_000),
          updated: '2030-01-02T03:04:05.678Z',
        },
      };
      await insert({}, full);
      expect(await adapter.get(idOf(0))).toEqual(record(0));
      expect(await adapter.get(idOf(1))).toEqual(record(1, full));
      expect(await adapter.get(idOf(2))).toBeUndefined();
      expect(await adapter.get("no id'")).toBeUndefined();
    });

    test('have one active record at a key, and any number of others', async () => {
      await insert(...(['active', 'pending', 'pending', 'deleted'] as const).map((status) => ({ key: 'a', status })));
      expect(await adapter.insert(record(4, { key: 'a' }))).toBe(false);
      expect(await adapter.insert(record(5, { key: 'A' }))).toBe(true);
      expect(await adapter.replace(record(1, { key: 'a' }), { key: 'a', status: 'pending' })).toBe(false);
      expect(await matches({ status: 'active' })).toEqual([0, 5]);
    });

    test('are replaced whole, and only from the expected key and status', async () => {
      await insert({ key: 'a', status: 'pending', upload: 'ticket' });
      const next = record(0, { key: 'b', name: 'New', size: 5 });
      expect(await adapter.replace(next, { key: 'a', status: 'active' })).toBe(false);
      expect(await adapter.replace(next, { key: 'b', status: 'pending' })).toBe(false);
      expect(await adapter.replace(record(1), { key: 'a', status: 'pending' })).toBe(false);
      const tries = [1, 2, 3].map(async () => adapter.replace(next, { key: 'a', status: 'pending' }));
      expect((await Promise.all(tries)).filter(Boolean)).toHaveLength(1);
      expect(await adapter.get(idOf(0))).toEqual(next);
      expect(await matches({ search: 'new' })).toEqual([0]);
    });

    test('match keys exactly, with no wildcards', async () => {
      await insert(...['a_/', 'a_/x', 'a_/😀/y', 'ab/x', 'A_/x', 'a_0', '%/x'].map((key) => ({ key })));
      expect(await matches({ below: 'a_/' })).toEqual([1, 2]);
      expect(await matches({ below: '%/' })).toEqual([6]);
      expect(await matches({ below: '' })).toHaveLength(7);
      expect(await matches({ keys: ['a_/x', 'a_0', 'none'] })).toEqual([1, 5]);
      expect(await matches({ keys: [...Array.from({ length: 999 }, String), 'ab/x'] })).toEqual([3]);
    });

    test('match every field of a filter', async () => {
      await insert(
        { parent: 'a/', owner: 'ann', name: 'Ärger 100%' },
        { parent: 'a/', owner: 'bob', status: 'pending', created: day(2) },
        { owner: 'ann', type: 'folder', name: '1000', created: day(3) },
      );
      expect(await matches({ parent: 'a/' })).toEqual([0, 1]);
      expect(await matches({ parent: '' })).toEqual([2]);
      expect(await matches({ owner: 'ann' })).toEqual([0, 2]);
      expect(await matches({ owner: 'ann', type: 'file' })).toEqual([0]);
      expect(await matches({ status: 'pending', owner: undefined })).toEqual([1]);
      expect(await matches({ createdBefore: day(2) })).toEqual([0]);
      for (const search of ['äRG', '0%']) expect(await matches({ search })).toEqual([0]);
      expect(await matches({ search: '_' })).toEqual([]);
    });

    test('sort, come in pages, and are counted whole', async () => {
      await insert(
        { key: 'c', name: 'b', size: 10, updated: day(3) },
        { key: 'a', name: 'C', size: 9, updated: day(1) },
        { key: 'b', name: 'a', size: 10, updated: day(2) },
      );
      expect(await matches({ sort: 'key' })).toEqual([1, 2, 0]);
      expect(await matches({ sort: 'name' })).toEqual([2, 0, 1]);
      expect(await matches({ sort: 'size' })).toEqual([1, 0, 2]);
      expect(await matches({ sort: 'size', order: 'desc' })).toEqual([0, 2, 1]);
      expect(await matches({ sort: 'updated', order: 'desc', offset: 1, limit: 1 })).toEqual([2]);
      expect(await adapter.list({ sort: 'key', offset: 3, limit: 2 })).toEqual({ records: [], total: 3 });
    });
  });
}
