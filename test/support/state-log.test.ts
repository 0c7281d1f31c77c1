import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { StateLog } from '../../src/support/state-log.js';
import { seededRandom } from './model-s3/random.js';

function newFiles() {
  const directory = fs.mkdtempSync(join(tmpdir(), 'bucketmount-state-'));
  const files = ['a', 'b'].map((name) => fs.openSync(join(directory, name), 'w+'));
  fs.rmSync(directory, { recursive: true });
  onTestFinished(() => files.forEach((fd) => fs.closeSync(fd)));
  return files;
}

/** A server with one table, which mirrors `items`. */
function open(files, epoch, onFailure = expect.unreachable) {
  const state = new StateLog({ files, epoch, onFailure });
  const items = new Map();
  const table = state.table('items', { keyOf: (key) => key, rowOf: (key) => items.get(key), all: () => items.keys() });
  for (const [key, value] of table.restored) items.set(key, value);
  state.open();
  const set = (key, value) => (items.set(key, value), table.save(key));
  const remove = (key) => (items.delete(key), table.remove(key));
  return { state, items, set, remove };
}

const sizeOf = (files) => files.reduce((sum, fd) => sum + fs.fstatSync(fd).size, 0);

test('a checkpoint is found whole or not at all, and the next server writes over half of one', () => {
  const files = newFiles();
  const first = open(files, 0);
  first.set('kept', 'é\n');
  first.state.checkpoint();
  first.remove('kept');
  first.set('torn', 'x'.repeat(100));
  first.state.checkpoint();
  first.set('never checkpointed', 1);
  fs.ftruncateSync(files[0], sizeOf(files) - 1);

  const second = open(files, 1);
  second.set('later', 2);
  second.state.checkpoint();
  expect(Object.fromEntries(open(files, 2).items)).toEqual({ kept: 'é\n', later: 2 });
});

test('compaction bounds the log, and a kill in the middle of one loses nothing', async () => {
  const random = seededRandom(1);
  let files = newFiles();
  let server = open(files, 0);
  let [largest, interrupted] = [0, 0];
  for (let turn = 0; turn < 90; turn++) {
    for (let change = 0; change < 400; change++) {
      const key = Math.floor(random() * 2000);
      if (random() < 0.2) server.remove(key);
      else server.set(key, `${turn} ${'x'.repeat(500)}`);
    }
    server.state.checkpoint();
    await nextTurn();
    largest = Math.max(largest, sizeOf(files));
    if (files.some((fd) => sizeOf([fd]) === 0) || random() < 0.85) continue;

    const copies = newFiles();
    files.forEach((fd, at) => fs.writeSync(copies[at], fs.readFileSync(`/dev/fd/${fd}`)));
    const { items } = server;
    server = open((files = copies), ++interrupted);
    expect(Object.fromEntries(server.items)).toEqual(Object.fromEntries(items));
  }
  expect([interrupted > 0, largest < 12 * 2 ** 20]).toEqual([true, true]);
});

test('a state that is lost, or of another format, is refused', () => {
  const files = newFiles();
  expect(() => open(files, 1)).toThrow('has been lost');
  fs.writeSync(files[1], '{"format":2,"generation":1}\n');
  expect(() => open(files, 1)).toThrow('has format 2');
});
