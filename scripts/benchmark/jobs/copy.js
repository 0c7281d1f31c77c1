// The object commands beside `rclone copy`. Neither has a mount, and the time includes the start of the process.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { BUCKETMOUNT, start } from '../../../test/support/cli.js';
import { PRODUCT } from '../contenders.js';
import { RCLONE, rclone } from '../peers.js';
import { atMost, speedUp } from '../targets.js';
import { filesOf } from '../tree.js';
import { bytes, GiB, MiB } from '../units.js';
import { readsOf } from './workloads.js';

const MEMORY = 512 * MiB;
const POLL_MS = 10;

/** The mount flags that `rclone copy` also accepts, with concurrency to match bucketmount's. */
export const RCLONE_FLAGS = [
  ...rclone.flags.filter((flag) => !/^--(attr-timeout|max-read-ahead|no-checksum|transfers)/.test(flag)),
  ...['--transfers=128', '--no-check-dest', '--fast-list', '--multi-thread-streams=16', '--multi-thread-chunk-size=8M'],
];

/** Builds each contender's command. A source or destination is `{ key }` in the bucket or `{ path }` on the disk. */
const COMMANDS = {
  [PRODUCT]({ bucket, scratch }, ends, flags) {
    const [from, to] = ends.map(({ path, key }) => `${path ?? `${bucket.url}/${key}`}/`);
    return { argv: [BUCKETMOUNT, 'cp', '-r', from, to, '--cache-dir', scratch, ...bucket.args, ...flags] };
  },
  rclone({ bucket }, ends) {
    const [from, to] = ends.map(({ path, key }) => path ?? `:s3:${bucket.name}/${key}`);
    const { env } = rclone.command({ bucket, flags: [] });
    return { argv: [RCLONE, 'copy', from, to, '--config=/dev/null', ...RCLONE_FLAGS], env };
  },
};

function usageOf(pid) {
  try {
    const read = (file) => readFileSync(`/proc/${pid}/${file}`, 'utf8');
    const [user, system] = read('stat').split(') ').at(-1).split(' ').slice(11, 13).map(Number);
    return { peakMemory: 1024 * /VmHWM:\s*(\d+)/.exec(read('status'))[1], cpuSeconds: (user + system) / 100 };
  } catch {
    return {};
  }
}

export async function timeCommand(trial, { argv: [program, ...args], env }) {
  await trial.bucket.takeRequests();
  let child;
  const watch = setInterval(() => Object.assign(trial.result, usageOf(child.pid)), POLL_MS);
  try {
    const { code, stderr } = await trial.time(() => {
      const started = start(program, args, { env, timeout: 600_000 });
      ({ child } = started);
      return started.finished;
    });
    if (code !== 0) throw new Error(`${program} exited with ${code}\n${stderr}`);
  } finally {
    clearInterval(watch);
    child.kill('SIGKILL');
  }
}

const copy = (trial, ends, flags = []) => timeCommand(trial, COMMANDS[trial.contender.name](trial, ends, flags));

async function upload(trial, tree) {
  await trial.programs.write(trial.scratch, tree);
  await copy(trial, [{ path: join(trial.scratch, tree.root) }, { key: tree.root }]);
  await trial.verifyBucket(tree);
}

async function download(trial, tree) {
  await trial.bucket.seed(tree);
  trial.needs = { reads: readsOf(tree) };
  await copy(trial, [{ key: tree.root }, { path: join(trial.scratch, tree.root) }]);
  for (const { key, content } of filesOf(tree)) {
    if (!(await content.equals([await readFile(join(trial.scratch, key))]))) throw new Error(`${key} has wrong bytes`);
  }
}

/** A query on the destination's URL makes it a separate store, which prevents a server-side copy. */
async function copyBetweenStores(trial, tree) {
  const { bucket, scratch } = trial;
  await bucket.seed(tree);
  trial.needs = { reads: readsOf(tree) };
  const ends = [`${bucket.url}/${tree.root}/`, `${bucket.url}/copy/?region=us-east-1`];
  const flags = ['--memory', String(MEMORY), '--cache-dir', scratch, ...bucket.args];
  await timeCommand(trial, { argv: [BUCKETMOUNT, 'cp', '-r', ...ends, ...flags] });
  await trial.verifyBucket({ ...tree, root: 'copy', origin: tree.root });
}

export function copyJobs({ largeFile, smallFiles }) {
  const trees = { small: smallFiles(900, 100), large: largeFile(GiB) };
  const describe = ({ files, size }) => (files > 1 ? `${files} files of ${bytes(size)}` : bytes(size));
  return Object.entries(trees).flatMap(([name, tree]) =>
    [
      {
        name: `cp-up-${name}`,
        title: `\`cp -r\` of ${describe(tree)} to the bucket`,
        run: (trial) => upload(trial, tree),
      },
      {
        name: `cp-down-${name}`,
        title: `\`cp -r\` of ${describe(tree)} to the disk`,
        run: (trial) => download(trial, tree),
      },
    ].map((job) => ({ store: 'distant', contenders: [PRODUCT, rclone.name], target: speedUp(1), ...job })),
  );
}

export function copyMemoryJobs({ largeFile }) {
  const tree = largeFile(5 * GiB);
  return [
    {
      name: 'cp-memory',
      title: `peak memory of \`cp\` of ${bytes(tree.size)} between two stores, with \`--memory ${MEMORY / MiB}MiB\``,
      store: 'distant',
      contenders: [PRODUCT],
      target: atMost('peakMemory', MEMORY, bytes),
      run: (trial) => copyBetweenStores(trial, tree),
    },
  ];
}
