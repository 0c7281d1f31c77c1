// The product beside its peers, at the distance of a real bucket.
import { FAST_MOUNTS, MOUNTS } from '../contenders.js';
import { NETWORKS } from '../stores.js';
import { nearFloor, speedUp, speedUpOrNearFloor, withinMemory } from '../targets.js';
import { firstKey } from '../tree.js';
import { bytes, count, GiB, KiB, MiB } from '../units.js';
import * as workloads from './workloads.js';

const MEMORY_LIMIT = 700 * MiB;

const roundTrips = (number) => (number * NETWORKS.distant.delayMs) / 1000;
const directoriesIn = (tree) => Math.ceil(tree.files / tree.perDirectory);
const bounded = (factor) => withinMemory(MEMORY_LIMIT, speedUp(factor));

function largeFileJobs({ scaled, largeFile }) {
  const [gibibyte, half, quarter, huge] = [GiB, 512 * MiB, 256 * MiB, 16 * GiB].map(largeFile);
  const read = { load: 'stream', run: (trial) => workloads.read(trial, gibibyte) };
  const write = { load: ['create', 'write-through'], run: (trial) => workloads.write(trial, half) };
  const reads = scaled(200);
  return [
    { name: 'read', title: `read ${bytes(gibibyte.size)} in sequence`, target: bounded(1.5), ...read },
    { name: 'read-tls', title: 'the same over TLS', store: 'tls', target: bounded(1.2), ...read },
    {
      name: 'read-uneven',
      title: 'the same when 2% of requests take a second more',
      store: 'uneven',
      target: bounded(1.5),
      ...read,
    },
    {
      name: 'readers',
      title: `four readers of ${bytes(quarter.size)} each`,
      load: 'stream',
      target: bounded(1.2),
      run: (trial) => workloads.readEach(trial, { ...quarter, files: 4 }),
    },
    {
      name: 'mapped',
      title: `${bytes(half.size)} mapped, read in shuffled pieces of 16 MiB`,
      load: 'stream',
      target: bounded(4),
      run: (trial) => workloads.readMapped(trial, half, 16 * MiB),
    },
    {
      name: 'column',
      title: `one column of a ${bytes(gibibyte.size)} Parquet file: 1 MiB in every 16`,
      load: 'seek',
      target: speedUp(2),
      run: (trial) => workloads.readColumn(trial, gibibyte, { footer: 64 * KiB, length: MiB, stride: 16 * MiB }),
    },
    {
      name: 'random',
      title: `${reads} random 4 KiB reads in ${bytes(huge.size)}`,
      load: 'seek',
      target: nearFloor(roundTrips(reads), 0.1),
      run: (trial) => workloads.readRandomly(trial, huge, { reads, length: 4 * KiB }),
    },
    { name: 'write', title: `write ${bytes(half.size)}`, target: bounded(1.1), ...write },
    { name: 'write-tls', title: 'the same over TLS', store: 'tls', target: bounded(1.1), ...write },
    {
      name: 'cp-within',
      title: `\`cp\` of ${bytes(gibibyte.size)} within the mount`,
      load: ['stream', 'create', 'write-through'],
      target: speedUp(5),
      run: (trial) => workloads.copyWithin(trial, gibibyte),
    },
  ];
}

function treeReadingJobs({ smallFiles, dataSet, source }) {
  const [project, wide, flat] = [smallFiles(900, 100), smallFiles(20_000, 100), smallFiles(20_000)];
  const buried = { root: 'buried', files: 1, perDirectory: 1, branches: Array(7).fill(1), size: 16 * KiB };
  return [
    {
      name: 'epoch',
      title: `${count(dataSet.files)} files of ${bytes(dataSet.size)} in shuffled order, on 8 threads`,
      target: bounded(3),
      run: (trial) => workloads.readShuffled(trial, dataSet, { threads: 8 }),
    },
    {
      name: 'cat',
      title: `\`cat\` ${project.files} files of ${bytes(project.size)} in ${directoriesIn(project)} directories`,
      target: speedUp(8),
      run: (trial) => workloads.cat(trial, project, `${project.root}/*/*`),
    },
    {
      name: 'cat-deep',
      title: '`cat` one file eight directories down',
      target: speedUp(0.8),
      run: (trial) => workloads.cat(trial, buried, firstKey(buried)),
    },
    {
      name: 'find-source',
      title: `\`find\` in a source tree: ${source.files} files, four directories deep`,
      target: speedUp(1),
      run: (trial) => workloads.find(trial, source),
    },
    {
      name: 'grep',
      title: '`grep -r` in that tree',
      target: speedUp(8),
      run: (trial) => workloads.grep(trial, source),
    },
    {
      name: 'find',
      title: `\`find -size\` over ${count(wide.files)} objects in ${directoriesIn(wide)} directories`,
      run: (trial) => workloads.find(trial, wide),
    },
    {
      name: 'ls',
      title: `\`ls -l\` of ${count(flat.files)} objects in one directory`,
      target: bounded(2),
      run: (trial) => workloads.list(trial, flat),
    },
    {
      name: 'ls-modes',
      title: `\`ls -lR\` of ${project.files} files with stored modes, which the peers do not fetch`,
      target: speedUp(0.35),
      run: (trial) => workloads.listModes(trial, project),
    },
  ];
}

function treeWritingJobs({ smallFiles }) {
  const project = smallFiles(900, 100);
  // mountpoint-s3 has no write-back mode, and cannot rename a directory.
  const contenders = FAST_MOUNTS.filter((name) => name !== 'mountpoint-s3');
  const writingBack = { contenders, load: ['create', 'write-back'], target: speedUp(1) };
  return [
    {
      name: 'mv',
      title: `\`mv\` a directory of ${project.files} files`,
      contenders,
      run: (trial) => workloads.move(trial, project),
    },
    {
      name: 'untar',
      title: `untar ${project.files} files`,
      load: ['create', 'write-through'],
      target: speedUpOrNearFloor(1.8, roundTrips(project.files), 0.25),
      run: (trial) => workloads.untar(trial, project),
    },
    {
      name: 'untar-write-back',
      title: `untar ${project.files} files with \`--write-back\``,
      ...writingBack,
      run: (trial) => workloads.untar(trial, project),
    },
    {
      name: 'cp-write-back',
      title: `\`cp -r\` of ${project.files} files with \`--write-back\``,
      ...writingBack,
      run: (trial) => workloads.copyIn(trial, project),
    },
    {
      name: 'rm',
      title: `\`rm -r\` of ${project.files} files with \`--write-back\``,
      ...writingBack,
      load: 'write-back',
      run: (trial) => workloads.remove(trial, project),
    },
  ];
}

export function speedJobs(trees) {
  const jobs = [largeFileJobs, treeReadingJobs, treeWritingJobs].flatMap((group) => group(trees));
  return jobs.map((job) => ({ store: 'distant', contenders: job.name === 'read' ? MOUNTS : FAST_MOUNTS, ...job }));
}
