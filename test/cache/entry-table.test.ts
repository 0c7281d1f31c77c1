import { expect, test } from 'vitest';
import { CacheDatabase } from '../../src/cache/metadata/database.js';
import { ENTRY_SCHEMA, EntryTable } from '../../src/cache/metadata/entry-table.js';
import { seededRandom } from '../support/model-s3/random.js';

const DIRECTORIES = ['', 'd/', 'd/e/'];
const NAMES = ['', 'a', 'a/', 'a-b', 'b', 'b/', '\uffff', '😀'];
const KINDS = ['directories', 'undescribed', { filesUpTo: 1 }];

const viewOf = (table, directory, after) => ({
  listing: table.listing(directory),
  page: table.page(directory, after, 3),
  following: KINDS.map((kind) => table.following(directory, after, 2, kind)),
  entries: NAMES.map((name) => table.get(directory, name)),
});

test.each([1, 2, 3])('the rows in memory say what SQLite does (seed %i)', (seed) => {
  const random = seededRandom(seed);
  const pick = (choices) => choices[Math.floor(random() * choices.length)];
  const database = new CacheDatabase(':memory:', ENTRY_SCHEMA, { warn: expect.unreachable });
  const table = new EntryTable(database);
  for (let step = 0; step < 120; step++) {
    const [directory, name, checked] = [pick(DIRECTORIES), pick(NAMES), (step + pick([1, 5, 20])) * 1e6];
    const details = pick([undefined, { headers: {}, metadata: { step: String(step) } }]);
    const object = { version: pick(['v', 'w']), size: pick([0, 1, 2]), modified: pick([0.5, 1e5]), details };
    const save = () => table.save(directory, name, checked, pick([undefined, name.endsWith('/') || object]));
    const rare = [
      () => table.completeListing(directory, checked - 20e6, pick([true, false])),
      () => table.noteSize(directory, pick([true, false])),
      () => table.expire(directory, [name]),
      () => table.forgetBelow(directory),
      () => table.batch(save, Infinity),
    ];
    (random() < 0.8 ? save : pick(rare))();
    expect(viewOf(table, directory, name)).toEqual(viewOf(new EntryTable(database), directory, name));
  }
  database.close();
});
