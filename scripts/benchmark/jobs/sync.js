// `sync` of a tree that has not changed, from the disk to the bucket. The time includes the start of the process.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BUCKETMOUNT } from '../../../test/support/cli.js';
import { PRODUCT } from '../contenders.js';
import { RCLONE, rclone } from '../peers.js';
import { atMost, speedUp } from '../targets.js';
import { count, times } from '../units.js';
import { RCLONE_FLAGS, timeCommand } from './copy.js';

/** The bucket's times are in whole seconds, and have to be later than the files'. */
const TIME_STEP_MS = 1000;
/** Peak memory differs by this much between runs of one job, with the timing of garbage collection. */
const MEMORY_NOISE = 1.1;

/** rclone compares sizes only, so it too needs nothing but listings. */
const COMMANDS = {
  [PRODUCT]: ({ bucket, scratch }, path, key) => ({
    argv: [BUCKETMOUNT, 'sync', path, `${bucket.url}/${key}`, '--delete', '--cache-dir', scratch, ...bucket.args],
  }),
  rclone: ({ bucket }, path, key) => ({
    argv: [
      ...[RCLONE, 'sync', path, `:s3:${bucket.name}/${key}`, '--config=/dev/null'],
      ...RCLONE_FLAGS.filter((flag) => !/^--(no-check-dest|fast-list)/.test(flag)),
    ],
    env: rclone.command({ bucket, flags: [] }).env,
  }),
};

async function syncUnchanged(trial, tree) {
  await trial.programs.write(trial.scratch, tree);
  await sleep(TIME_STEP_MS);
  await trial.bucket.seed(tree);
  await timeCommand(trial, COMMANDS[trial.contender.name](trial, join(trial.scratch, tree.root), tree.root));
  return { ...trial.result };
}

async function syncTenfold(trial, tree) {
  const before = await syncUnchanged(trial, tree);
  const after = await syncUnchanged(trial, { ...tree, root: 'tenfold', files: 10 * tree.files });
  trial.result.growth = after.seconds / before.seconds;
  trial.result.memoryGrowth = after.peakMemory / before.peakMemory;
}

const inListingsOnly = (target) => ({
  text: `${target.text}, with listings only`,
  met: (ours, others) => ours.kinds.LIST === ours.requests && target.met(ours, others),
});

const treeOf = ({ smallFiles }) => ({ ...smallFiles(20_000, 100), size: 100 });

export function syncJobs(trees) {
  const tree = treeOf(trees);
  return [
    {
      name: 'sync',
      title: `\`sync\` of an unchanged tree of ${count(tree.files)} files`,
      store: 'distant',
      contenders: [PRODUCT, rclone.name],
      target: inListingsOnly(speedUp(1)),
      run: (trial) => syncUnchanged(trial, tree),
    },
  ];
}

export function syncScaleJobs(trees) {
  const tree = treeOf(trees);
  const job = (name, measure, target) => ({
    name,
    title: `${measure} of \`sync\` for ${count(10 * tree.files)} unchanged files, over that for ${count(tree.files)}`,
    store: 'distant',
    contenders: [PRODUCT],
    target,
    run: (trial) => syncTenfold(trial, tree),
  });
  return [
    job('scale-sync', 'time', atMost('growth', 12, times)),
    job('scale-sync-memory', 'peak memory', atMost('memoryGrowth', MEMORY_NOISE, times)),
  ];
}
