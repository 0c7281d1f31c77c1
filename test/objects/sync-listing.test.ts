// The two orders that a sync merges must agree, whatever order each store lists in.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PlainTree } from '../../src/drivers/local/plain-tree.js';
import { Filter } from '../../src/objects/filter.js';
import { OrderedListing } from '../../src/objects/sync/listing.js';
import { Spool } from '../../src/objects/sync/spool.js';
import { directoryWith } from './commands.js';

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const byUnits = (a, b) => (a < b ? -1 : 1);
const slashFirst = (a, b) => byUnits(a.replaceAll('/', '\0'), b.replaceAll('/', '\0'));

const name = fc.string({ unit: fc.constantFrom('a', '-', ' ', '0', '\n', '\uffee', '😀'), minLength: 1, maxLength: 2 });
/** A file's name ends in `.f`, so that no directory has it. */
const keys = fc.uniqueArray(
  fc.array(name, { minLength: 1, maxLength: 3 }).map((names) => `${names.join('/')}.f`),
  { maxLength: 25, size: 'max' },
);

/** A store that lists in this order, `pageSize` entries at a time. */
function storeOf(all, order, capabilities, pageSize = 3) {
  const store = { capabilities: { sortedListing: true, ...capabilities }, requests: 0 };
  store.list = async ({ prefix, recursive, startAfter, cursor }) => {
    store.requests++;
    const fold = (key) => (recursive ? key : key.slice(0, key.indexOf('/', prefix.length) + 1 || undefined));
    const listed = all.filter((key) => key.startsWith(prefix) && (!startAfter || byBytes(key, startAfter) > 0));
    const entries = [...new Set(listed.map(fold))].sort(order);
    const start = Number(cursor ?? 0);
    const page = entries.slice(start, start + pageSize);
    return {
      objects: page.filter((key) => !key.endsWith('/')).map((key) => ({ key })),
      prefixes: page.filter((key) => key.endsWith('/')),
      cursor: start + pageSize < entries.length ? String(start + pageSize) : undefined,
    };
  };
  return store;
}

async function listed(store, guide) {
  const found = [];
  const after = guide && ((start) => guide.filter((key) => byBytes(key, start) > 0));
  for await (const page of new OrderedListing(store, { prefix: '' }, {}).pages(after))
    found.push(...page.map(({ key }) => key));
  return found;
}

test.for([
  ['bytes', byBytes, { startAfter: true }],
  ['UTF-16', byUnits, {}],
  ['a file system', slashFirst, { slashSortsFirst: true }],
  ['nothing', (a, b) => byUnits(b, a), { sortedListing: false }],
])('a store that lists in the order of %s is read in that of bytes', async ([, order, capabilities]) => {
  const holds = async (all) => {
    expect(await listed(storeOf(all, order, capabilities))).toEqual(all.toSorted(byBytes));
  };
  await fc.assert(fc.asyncProperty(keys, holds), { seed: 15, numRuns: 40 });
});

test('a disk is read in that order too, from any key on', () => {
  const holds = (all, start) => {
    const tree = new PlainTree(directoryWith(Object.fromEntries(all.map((key) => [key, '']))));
    const walked = [...tree.walk({ prefix: '', recursive: true })];
    expect(walked).toEqual(walked.toSorted(byBytes));
    expect(walked.filter((key) => key.endsWith('.f'))).toEqual(all.toSorted(byBytes));
    const startAfter = walked[start % walked.length];
    expect([...tree.walk({ prefix: '', recursive: true, startAfter })]).toEqual(
      walked.slice((start % walked.length) + 1),
    );
  };
  fc.assert(fc.property(keys, fc.nat(), holds), { seed: 15, numRuns: 10 });
});

test('a store that breaks its own order fails the listing', async () => {
  const store = storeOf(['a/1', 'a/2', 'a/3', 'a.txt'], slashFirst, { startAfter: true });
  await expect(listed(store)).rejects.toThrow('lists "a.txt" out of order');
});

test('a guide splits the listing, and no guide can make it lose or repeat a key', async () => {
  const numbered = (count, step = 1, from = 0) =>
    Array.from({ length: count }, (_, i) => String(100_000 + from + i * step));
  const all = numbered(3500);
  for (const [guide, mostRequests] of [
    [all, 4],
    [[], 4],
    [numbered(1200, 3), 4],
    [numbered(2500, 1, 3000), 6],
  ]) {
    const store = storeOf(all, byUnits, { startAfter: true }, 1000);
    expect((await listed(store, guide)).join()).toBe(all.join());
    expect(store.requests).toBeLessThanOrEqual(mostRequests);
  }
});

test('a spool gives back what overflowed to its file', async () => {
  const items = Array.from({ length: 2500 }, (_, index) => `line\n\u2028\r${index}`);
  const spool = new Spool();
  for (const item of items) await spool.add(item);
  const read = [];
  for await (const item of spool.items()) read.push(item);
  await spool.close();
  expect(read).toEqual(items);
});

test.for([
  [{ exclude: ['*.tmp'] }, 'a.jpg d/b.jpg d/e/c.jpg tmp/x.jpg'],
  [{ exclude: ['e'] }, 'a.jpg d/b.jpg d/b.tmp tmp/x.jpg'],
  [{ exclude: ['a.jpg/', '/e', 'tmp/'] }, 'a.jpg d/b.jpg d/b.tmp d/e/c.jpg'],
  [{ exclude: ['d/*'] }, 'a.jpg tmp/x.jpg'],
  [{ include: ['/*.jpg'] }, 'a.jpg'],
  [{ include: ['d/**/*.jpg'] }, 'd/b.jpg d/e/c.jpg'],
  [{ include: ['*.jpg'], exclude: ['tmp', 'd/e/**'] }, 'a.jpg d/b.jpg'],
  [{ exclude: ['*'], include: ['*.tmp'] }, 'd/b.tmp'],
  [{ exclude: ['*'] }, ''],
])('the filter %j takes "%s"', ([settings, taken]) => {
  const filter = new Filter(settings);
  const names = ['a.jpg', 'd/b.jpg', 'd/b.tmp', 'd/e/c.jpg', 'tmp/x.jpg'];
  expect(names.filter((each) => filter.takes(each)).join(' ')).toBe(taken);
});
