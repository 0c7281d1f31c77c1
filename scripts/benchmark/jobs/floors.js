// What the kernel, the program and Node cost by themselves, in the jobs that CPU time bounds.
import { join } from 'node:path';
import { runOrThrow } from '../../../test/support/cli.js';
import { floor } from '../contenders.js';
import { measured } from '../targets.js';
import { bytes, count, GiB, MiB, seconds } from '../units.js';
import * as workloads from './workloads.js';

/** There is no bucket to look at, so the mount must show the tree afterwards. */
async function change(trial, work, tree) {
  await trial.time(work);
  const output = await trial.sh(`find . -type f -size ${tree.size}c`);
  const { length } = await output.lines();
  if (length !== tree.files) throw new Error(`The mount has ${length} whole files, and not ${tree.files}`);
}

async function write(trial, tree) {
  await trial.mount();
  await change(trial, () => trial.programs.write(trial.directory, tree), tree);
}

async function untar(trial, tree) {
  await workloads.packAndMount(trial, tree);
  await change(trial, () => trial.sh('tar -xf "$SCRATCH/tree.tar"'), tree);
}

async function remove(trial, tree) {
  await workloads.seedAndMount(trial, tree);
  await change(trial, () => trial.sh(`rm -r ${tree.root}`), { ...tree, files: 0 });
}

function runClient({ bucket, scratch }, job, tree) {
  const client = join(import.meta.dirname, '../floor-client.js');
  return runOrThrow(process.execPath, [client, job, bucket.endpoint, bucket.name, join(scratch, tree.root)]);
}

const withClient = (job) => async (trial, tree) => {
  await trial.programs.write(trial.scratch, tree);
  if (job !== 'put') await trial.bucket.seed(tree);
  await trial.time(() => runClient(trial, job, tree));
  await trial.bucketShows(tree);
};

export function floorJobs({ largeFile, smallFiles, source }) {
  const [large, half, project] = [largeFile(GiB), largeFile(512 * MiB), smallFiles(900, 100)];
  const wide = { ...smallFiles(20_000, 100), size: 100 };
  return [
    ['read', `read ${bytes(large.size)}`, workloads.read, large],
    ['write', `write ${bytes(half.size)}`, write, half],
    ['find', '`find` in the source tree', workloads.find, source],
    ['untar', `untar ${count(project.files)} files`, untar, project],
    ['rm', `\`rm -r\` of ${count(project.files)} files`, remove, project],
    ['put', `a bare command: PUT ${count(project.files)} files`, withClient('put'), project, 'distant'],
    ['head', `a bare command: HEAD ${count(project.files)} files`, withClient('head'), project, 'distant'],
    ['sync', `a bare command: list and \`lstat\` ${count(wide.files)} files`, withClient('compare'), wide, 'distant'],
  ].map(([name, title, workload, tree, store = 'nowhere']) => ({
    name: `floor-${name}`,
    title,
    store,
    contenders: [floor.name],
    target: measured('seconds', seconds),
    run: (trial) => workload(trial, tree),
  }));
}
