// What the jobs do. Each workload seeds the bucket, mounts it cold, times one thing and checks the outcome.
import { isDeepStrictEqual } from 'node:util';
import { seededRandom } from '../../../test/support/model-s3/random.js';
import { runOrThrow } from '../../../test/support/cli.js';
import { bare, PRODUCT } from '../contenders.js';
import { filesOf, firstKey, keysOf } from '../tree.js';

export const readsOf = (tree, end = tree.size) => Array.from(keysOf(tree), (key) => ({ key, start: 0, end }));

export async function seedAndMount(trial, tree, mountOptions) {
  await trial.bucket.seed(tree);
  await trial.mount(mountOptions);
}

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** Records the `cost` of side 1, as its median time over side 0's. A ratio of two single runs is mostly noise. */
export async function compareInTurn(trial, rounds, run) {
  const times = [[], []];
  for (let round = 0; round < rounds; round++) {
    for (const side of round % 2 === 0 ? [0, 1] : [1, 0]) {
      await run(side, round);
      times[side].push(trial.result.seconds);
    }
  }
  const [base, seconds] = times.map(median);
  Object.assign(trial.result, { seconds, cost: seconds / base });
}

function verifyLines(what, actual, expected) {
  if (isDeepStrictEqual(actual.sort(), expected)) return;
  const missing = expected.find((line, i) => line !== actual[i]);
  throw new Error(
    `${what} gave ${actual.length} lines for ${expected.length}; the first to differ is ${missing ?? 'extra'}`,
  );
}

async function transferBare(trial, program, tree) {
  const { endpoint, name } = trial.bucket;
  trial.result.cpuSeconds = await trial.time(() => trial.programs[program]({ endpoint, name }, tree));
}

export async function read(trial, tree) {
  await seedAndMount(trial, tree);
  trial.needs = { reads: readsOf(tree) };
  if (trial.contender === bare) await transferBare(trial, 'bareRead', tree);
  else await trial.time(() => trial.programs.read(trial.directory, tree));
}

/** Times `change` until the bucket shows the trees, then checks their bytes. */
export async function timeChange(trial, change, ...trees) {
  await trial.time(async () => {
    await change();
    await trial.bucketShows(...trees);
  });
  for (const tree of trees) await trial.verifyBucket(tree);
}

export async function write(trial, tree, mountOptions) {
  await trial.mount(mountOptions);
  if (trial.contender !== bare) return timeChange(trial, () => trial.programs.write(trial.directory, tree), tree);
  await transferBare(trial, 'bareWrite', tree);
  await trial.verifyBucket(tree);
}

export async function readRandomly(trial, tree, { reads, length }) {
  const random = seededRandom(1);
  const offsets = Array.from({ length: reads }, () => Math.floor((random() * tree.size) / length) * length);
  await seedAndMount(trial, tree);
  trial.needs = { reads: offsets.map((start) => ({ key: firstKey(tree), start, end: start + length })) };
  await trial.time(() => trial.programs.readAt(trial.directory, tree, offsets, length));
}

function shuffled(count) {
  const random = seededRandom(1);
  const drawn = Array.from({ length: count }, (_, number) => ({ number, rank: random() }));
  return drawn.sort((a, b) => a.rank - b.rank).map(({ number }) => number);
}

export async function readEach(trial, tree) {
  await seedAndMount(trial, tree);
  trial.needs = { reads: readsOf(tree) };
  await trial.time(() => trial.programs.readEach(trial.directory, tree));
}

export async function readMapped(trial, tree, piece) {
  const offsets = shuffled(Math.ceil(tree.size / piece)).map((number) => number * piece);
  await seedAndMount(trial, tree);
  trial.needs = { reads: readsOf(tree) };
  await trial.time(() => trial.programs.readMapped(trial.directory, tree, offsets, piece));
}

/** The footer, then `length` bytes in every `stride`. */
export async function readColumn(trial, tree, { footer, length, stride }) {
  const starts = Array.from({ length: Math.ceil(tree.size / stride) }, (_, number) => number * stride);
  const ranges = [
    { start: tree.size - footer, end: tree.size },
    ...starts.map((start) => ({ start, end: start + length })),
  ];
  await seedAndMount(trial, tree);
  trial.needs = { reads: ranges.map((range) => ({ key: firstKey(tree), ...range })) };
  await trial.time(() => trial.programs.readRanges(trial.directory, tree, ranges));
}

/** Reads `count` of the tree's files, drawn at random. */
export async function readShuffled(trial, tree, { count = tree.files, threads }) {
  const [order, reads] = [shuffled(tree.files).slice(0, count), readsOf(tree)];
  await seedAndMount(trial, tree);
  trial.needs = { reads: order.map((number) => reads[number]) };
  await trial.time(() => trial.programs.readInOrder(trial.directory, tree, order, threads));
}

export async function grep(trial, tree) {
  await seedAndMount(trial, tree);
  trial.needs = { reads: readsOf(tree) };
  // Lists the files that lack the word, so each must be read to its end.
  const output = await trial.time(() => trial.sh(`grep -r -L 'no such word' ${tree.root} || test $? = 1`));
  verifyLines('grep', await output.lines(), [...keysOf(tree)]);
}

/** Only bucketmount fetches the modes: the peers show their defaults. */
export async function listModes(trial, tree) {
  await seedAndMount(trial, { ...tree, mode: 0o600 });
  const output = await trial.time(() => trial.sh(`ls -lR ${tree.root}`));
  const start = trial.contender.name === PRODUCT ? '-rw-------' : '-';
  const names = (await output.lines()).filter((line) => line.startsWith(start)).map((line) => line.split(' ').at(-1));
  verifyLines(
    'ls',
    names,
    Array.from(keysOf(tree), (key) => key.split('/').at(-1)),
  );
}

export async function copyWithin(trial, tree) {
  const copy = { ...tree, root: `${tree.root}-copy`, origin: tree.root };
  await seedAndMount(trial, tree);
  await timeChange(trial, () => trial.sh(`cp -r ${tree.root} ${copy.root}`), copy);
}

export async function copyIn(trial, tree) {
  await trial.programs.write(trial.scratch, tree);
  await trial.mount();
  await timeChange(trial, () => trial.sh(`cp -r "$SCRATCH/${tree.root}" .`), tree);
}

/** `operands` must name the first `files` files of the tree, in order. */
export async function cat(trial, tree, operands, files = tree.files) {
  const wanted = { ...tree, files };
  await seedAndMount(trial, tree);
  trial.needs = { reads: readsOf(wanted), visits: [...keysOf(wanted)] };
  const output = await trial.time(() => trial.sh(`cat ${operands}`));
  const expected = Buffer.concat([...filesOf(wanted)].flatMap(({ content }) => [...content.slice()]));
  if (!expected.equals(await output.bytes())) throw new Error('cat gave the wrong bytes');
}

export async function find(trial, tree, mountOptions) {
  await seedAndMount(trial, tree, mountOptions);
  const output = await trial.time(() => trial.sh(`find ${tree.root} -type f -size ${tree.size}c`));
  verifyLines('find', await output.lines(), [...keysOf(tree)]);
}

export async function list(trial, tree, directories = [tree.root]) {
  await seedAndMount(trial, tree);
  const visits = directories.map((directory) => `${directory}/`);
  trial.needs = { visits };
  const output = await trial.time(() => trial.sh(`ls -l ${directories.join(' ')}`));
  const fields = (await output.lines()).filter((line) => line.startsWith('-')).map((line) => line.split(/ +/));
  const listed = [...keysOf(tree)].filter((key) => visits.some((prefix) => key.startsWith(prefix)));
  verifyLines(
    'ls',
    fields.map((columns) => `${columns.at(-1)} ${columns[4]}`),
    listed.map((key) => `${key.split('/').at(-1)} ${tree.size}`),
  );
}

export async function move(trial, tree) {
  const moved = { ...tree, root: `${tree.root}-moved`, origin: tree.root };
  await seedAndMount(trial, tree);
  await timeChange(trial, () => trial.sh(`mv ${tree.root} ${moved.root}`), moved, { ...tree, files: 0 });
}

export async function remove(trial, tree) {
  await seedAndMount(trial, tree);
  await timeChange(trial, () => trial.sh(`rm -r ${tree.root}`), { ...tree, files: 0 });
}

/** Leaves the tree in `$SCRATCH/tree.tar`. */
export async function packAndMount(trial, tree) {
  await trial.programs.write(trial.scratch, tree);
  await runOrThrow('tar', ['--sort=name', '-cf', 'tree.tar', tree.root], { cwd: trial.scratch });
  await trial.mount();
}

export async function untar(trial, tree) {
  await packAndMount(trial, tree);
  // mountpoint-s3 refuses to set modes, owners and times, and tar would stop at that.
  const flags = trial.contender.takesAttributes === false ? '--touch --no-same-owner --no-same-permissions' : '';
  await timeChange(trial, () => trial.sh(`tar ${flags} -xf "$SCRATCH/tree.tar"`), tree);
}
