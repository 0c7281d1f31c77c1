// Jobs with no peer, which check absolute bounds on memory, scaling and latency.
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BUCKETMOUNT, runOrThrow } from '../../../test/support/cli.js';
import { cleanUp, mount } from '../../../test/support/mount.js';
import { PRODUCT } from '../contenders.js';
import { atMost } from '../targets.js';
import { firstKey, keysOf } from '../tree.js';
import { bytes, count, GiB, KiB, MiB, milliseconds, seconds, times } from '../units.js';
import * as workloads from './workloads.js';

const MEMORY_OVERHEAD = 150 * MiB;
const IDLE_MS = 3000;

const productOnly = (jobs) => jobs.map((job) => ({ store: 'distant', contenders: [PRODUCT], ...job }));

async function readAllAtOnce(trial, tree, mountOptions) {
  const length = 4 * MiB;
  await workloads.seedAndMount(trial, tree, mountOptions);
  trial.needs = { reads: workloads.readsOf(tree, length) };
  await trial.time(() => trial.programs.readAllAtOnce(trial.directory, tree, length));
}

function budgetJobs({ scaled, largeFile, smallFiles }, budget) {
  const size = `${budget / MiB}MiB`;
  const job = (name, title, workload, tree) => ({
    name: `memory-${name}-${budget / MiB}`,
    title: `peak memory with \`--memory ${size}\`: ${title}`,
    target: atMost('peakMemory', budget + MEMORY_OVERHEAD, bytes),
    run: (trial) => workload(trial, tree, { flags: ['--memory', size] }),
  });
  const open = { root: 'large', files: scaled(500), size: GiB };
  const [written, walked] = [largeFile(10 * budget), smallFiles(1_000_000, 1000)];
  return [
    job('open', `${open.files} large files read at once`, readAllAtOnce, open),
    job('write', `write ${bytes(written.size)}`, workloads.write, written),
    job('find', `\`find\` over ${count(walked.files)} objects`, workloads.find, walked),
  ];
}

export const memoryJobs = (trees) => productOnly([512 * MiB, 128 * MiB].flatMap((budget) => budgetJobs(trees, budget)));

function growthJob(name, command, workload, tree, load) {
  const tenfold = { ...tree, root: 'tenfold', files: 10 * tree.files };
  return {
    name: `scale-${name}`,
    title: `time of \`${command}\` for ${count(tenfold.files)} objects, over that for ${count(tree.files)}`,
    load,
    target: atMost('growth', 12, times),
    async run(trial) {
      await workload(trial, tree);
      const before = trial.result.seconds;
      await workload(trial, tenfold);
      trial.result.growth = trial.result.seconds / before;
    },
  };
}

async function firstEntries(trial, tree) {
  await workloads.seedAndMount(trial, tree);
  const name = await trial.time(() => trial.programs.firstEntry(join(trial.directory, tree.root)));
  if (![...keysOf(tree)].includes(`${tree.root}/${name}`)) throw new Error(`The first entry was ${name}`);
}

export function scaleJobs({ smallFiles }) {
  const flat = smallFiles(1_000_000);
  return productOnly([
    growthJob('ls', 'ls -l', workloads.list, smallFiles(20_000)),
    growthJob('find', 'find', workloads.find, smallFiles(20_000, 100)),
    growthJob('mv', 'mv', workloads.move, smallFiles(900, 100)),
    growthJob('rm', 'rm -r', workloads.remove, smallFiles(900, 100), 'write-back'),
    {
      name: 'first-entries',
      title: `first entries of a directory of ${count(flat.files)} objects`,
      target: atMost('seconds', 1, seconds),
      run: (trial) => firstEntries(trial, flat),
    },
  ]);
}

/** Unlike the other jobs, it mounts as a user does: the command starts a daemon and returns. */
async function timeToMount(trial) {
  try {
    await trial.time(async () => stat((await mount(trial.bucket, { args: trial.contender.flags })).directory));
  } finally {
    await cleanUp();
  }
}

async function listOnce(trial) {
  const { url, args } = trial.bucket;
  // The first run fills the code cache.
  await runOrThrow(BUCKETMOUNT, ['ls', url, ...args]);
  await trial.time(() => runOrThrow(BUCKETMOUNT, ['ls', url, ...args]));
}

async function idle(trial) {
  await trial.mount();
  await trial.time(() => sleep(IDLE_MS));
}

async function statDuringCopy(trial, source) {
  const probed = { root: 'small', files: 1, size: KiB };
  const probedPath = join(trial.directory, firstKey(probed));
  const copy = { ...source, root: 'copy', origin: source.root };
  await trial.bucket.seed(probed);
  await workloads.seedAndMount(trial, source);
  trial.needs = { reads: workloads.readsOf(source) };
  await stat(probedPath);

  // Unlike cp, dd does not use copy_file_range, so every byte passes through the daemon twice.
  const script = `mkdir ${copy.root}; dd if=${firstKey(source)} of=${firstKey(copy)} bs=1M`;
  const [latencies] = await Promise.all([
    trial.programs.probeStat(probedPath, probed.size),
    workloads.timeChange(trial, () => trial.sh(script).then(() => trial.programs.stopProbing()), copy),
  ]);
  trial.result.p99 = latencies.sort((a, b) => a - b)[Math.ceil(latencies.length * 0.99) - 1];
}

async function readAfterRemount(trial, tree) {
  const flags = ['--disk-cache', '20GiB'];
  const read = () => trial.time(() => trial.programs.read(trial.directory, tree));
  await workloads.seedAndMount(trial, tree, { flags });
  await read();
  await trial.mount({ flags, keepCache: true });
  await read();
}

export function responseJobs({ largeFile }) {
  const large = largeFile(GiB);
  return productOnly([
    {
      name: 'start',
      title: '`bucketmount ls` of an empty bucket, with no delay',
      store: 'unlimited',
      target: atMost('seconds', 0.2, seconds),
      run: listOnce,
    },
    {
      name: 'mount',
      title: 'from the command until the mount answers',
      target: atMost('seconds', 1, seconds),
      run: timeToMount,
    },
    {
      name: 'idle',
      title: 'memory of an idle mount, all its processes by PSS',
      target: atMost('memory', 130 * MiB, bytes),
      run: idle,
    },
    {
      name: 'stat',
      title: `\`stat\` during a copy of ${bytes(large.size)}, 99th percentile`,
      target: atMost('p99', 5, milliseconds),
      run: (trial) => statDuringCopy(trial, large),
    },
    {
      name: 'disk-cache',
      title: `fetched to read ${bytes(large.size)} again after a remount with \`--disk-cache\``,
      target: atMost('bytesFetched', 0, bytes),
      run: (trial) => readAfterRemount(trial, large),
    },
  ]);
}
